"""Users' text, made safe to show."""


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot drive a terminal. Keeps newlines."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
