"""Showing users' text as it was written."""


def printable(text: str) -> str:
    """Escape control characters, which could steer a terminal and which no font can draw."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
