"""Data trees to and from XML (RFC 7950) and JSON (RFC 7951)."""
