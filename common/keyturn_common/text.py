"""Text that came from outside, made safe to show."""


def printable(value: object) -> str:
    """Return text that cannot move a cursor, start a line or turn the writing round."""
    text = str(value)
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
