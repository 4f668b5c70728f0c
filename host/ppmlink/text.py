"""Escaping of text that came from a user or a file, so that it is safe to print."""


def printable(text: str) -> str:
    """Replace control characters, line breaks included, with their visible escapes."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
