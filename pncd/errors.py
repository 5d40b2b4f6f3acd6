"""The one kind of error that is meant for people, and how outside text is shown to them."""


class PncdError(Exception):
    """A failure whose message is one line: what failed, the value at fault and what to do next."""


class Stale(PncdError):
    """A one-way transfer, or a peer's, is no newer than what it would replace, or has landed before."""


class Mismatch(PncdError):
    """A generation is not the one that the manifest lists. Nothing was stored, so it can be fetched again."""


def printable(text: str) -> str:
    """`text` with control characters and undecodable bytes spelt out, so that it cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else _escape(c) for c in text)


def _escape(character: str) -> str:
    point = ord(character)
    if 0xDC80 <= point <= 0xDCFF:  # a byte of a file name that is not UTF-8
        return f"\\x{point - 0xDC00:02x}"
    return character.encode("unicode_escape").decode("ascii")
