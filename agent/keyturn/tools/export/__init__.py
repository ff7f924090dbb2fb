"""`keyturn export`: a key chain in another router's syntax, or the reasons why it cannot be."""
