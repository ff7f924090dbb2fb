"""RIFT (RFC 9692) as pure logic: bytes and the time go in, bytes and deadlines come out."""
