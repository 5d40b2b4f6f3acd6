"""The key file: one line, `pncd-key-1:` and 32 bytes in hexadecimal. Messages never quote its content."""

import os

from pncd.errors import PncdError
from pncd.protocol.crypto.aead import KEY_SIZE
from pncd.service.textfile import INVISIBLE, read_text

PASSPHRASE_VARIABLE = "PNCD_PASSPHRASE"  # for the key that signs

_FAMILY = "pncd-key-"
_VERSION = "1"


def create_key(path: str) -> None:
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        raise PncdError(f"{path} exists, and may be a key in use; remove it first or choose another name") from None
    except OSError as error:
        raise PncdError(f"cannot create {path}: {error.strerror}") from None
    try:
        with open(descriptor, "w", encoding="ascii") as file:
            file.write(f"{_FAMILY}{_VERSION}:{os.urandom(KEY_SIZE).hex()}\n")
            file.flush()
            os.fsync(descriptor)
    except OSError as error:
        os.unlink(path)
        raise PncdError(f"cannot write {path}: {error.strerror}") from None


def load_key(path: str) -> bytes:
    """The key in a file, whatever white space, letter case, encoding and `#` comments it has picked up."""
    text = read_text(path, "key file", if_missing="copy it from another node, or make one with pncd keygen")
    words = (word for line in text.translate(INVISIBLE).split("\n") for word in line.partition("#")[0].split())
    label, colon, digits = "".join(words).lower().partition(":")
    version = label.removeprefix(_FAMILY)
    if not (colon and label.startswith(_FAMILY) and version.isdecimal()):
        raise PncdError(f"{path} is not a key file, which begins with {_FAMILY}{_VERSION}: and is made by pncd keygen")
    if version != _VERSION:
        raise PncdError(f"{path} holds a key of version {version[:9]}, and this pncd reads {_VERSION}; upgrade pncd")
    if _FAMILY in digits:
        raise PncdError(f"{path} holds more than one key; keep the one that the other nodes have")
    if digits.strip("0123456789abcdef"):
        raise PncdError(f"the key in {path} has characters other than 0-9 and a-f; copy it again")
    if len(digits) != 2 * KEY_SIZE:
        raise PncdError(f"the key in {path} has {len(digits)} digits, not {2 * KEY_SIZE}; copy it again")
    return bytes.fromhex(digits)
