"""XPath 1.0 with the functions of RFC 7950 section 10, over views."""
