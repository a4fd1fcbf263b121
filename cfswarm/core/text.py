"""Users' text, made safe to show."""

import html


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot drive a terminal. Keeps newlines."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def as_html(text: str) -> str:
    return html.escape(printable(text))
