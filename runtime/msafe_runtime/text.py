"""Names come from files and from other programs, so they must not be able to drive a terminal."""


def printable(text: str) -> str:
    """`text` on one line, with each control character written as an escape."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
