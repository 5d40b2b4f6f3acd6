"""Small text files, however an editor saved them."""

import codecs

from pncd.errors import PncdError

UNDECODABLE = "\ufffd"
INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060"))  # what chat and mail programs add
MAX_BYTES = 1 << 20  # far above any real one; stops a wrong path, such as a disk image's, from being read whole

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# Without a mark, the zero bytes around a first character in ASCII give the encoding away (YAML 1.2, section 5.2).
_ZEROS = {"x000": "utf-32-le", "000x": "utf-32-be", "x0x0": "utf-16-le", "0x0x": "utf-16-be"}


def read_text(path: str, what: str, if_missing: str = "") -> str:
    """The file's text with plain newlines. Bytes of a legacy code page become UNDECODABLE, and are never guessed."""
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        fix = f"; {if_missing}" if if_missing and isinstance(error, FileNotFoundError) else ""
        raise PncdError(f"cannot read the {what} {path}: {error.strerror}{fix}") from None
    if len(data) > MAX_BYTES:
        raise PncdError(f"{path} is over 1 MiB, too large for a {what}; check the path")
    text = data.decode(encoding_of(data), "replace")
    # Files that were joined have marks in the middle, and old Windows tools end a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n")


def encoding_of(data: bytes) -> str:
    """Which form of Unicode a file is in. Decoding it so keeps any byte-order mark."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    return _ZEROS.get("".join("x" if byte else "0" for byte in data[:4]), "utf-8")
