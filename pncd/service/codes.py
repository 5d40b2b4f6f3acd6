"""Codes: a shared key short enough to copy from a whiteboard, such as `7KQ4M-X9TEA-W3HDN`.

A code is fourteen random characters and a check character. No message here quotes any part of one.
"""

import os
import unicodedata
from functools import lru_cache

from pncd.errors import PncdError

VARIABLE = "PNCD_CODE"

# The digits, and the letters that handwriting keeps apart from them and from each other. Their number, 29, is prime,
# so a weighted sum catches every wrong character and every two that have changed places.
ALPHABET = "0123456789ACDEFGHJKMNPQRTVWXY"
LENGTH = 15  # with the check character; the others hold 68 bits
GROUP_LENGTH = 5

# The letters that were left out stand for what they look like, and so do those of Cyrillic and Greek keyboards.
_LOOK_ALIKES = str.maketrans(
    "OILZSBU|"
    "\u0410\u0412\u0415\u041a\u041c\u041d\u041e\u0420\u0421\u0422\u0423\u0425"
    "\u0391\u0392\u0395\u0396\u0397\u0399\u039a\u039c\u039d\u039f\u03a1\u03a4\u03a5\u03a7",
    "011258V1" "A8EKMH0PCTYX" "A8E2H1KMN0PTYX",
)  # fmt: skip

# These fix the key that a code stands for, so they can never change. Each guess has to fill 32 MiB and read it back.
# That is less than the decoders of one transfer take, so it fits every board that can run pncd.
_SCRYPT_COST, _SCRYPT_BLOCK_SIZE = 1 << 15, 8
_SALT = b"pncd-code-1"  # Nodes that have not met yet cannot agree on a random one.


class KeyCode:
    """A valid code. Printing it shows nothing, so that it cannot slip into a log; `reveal` spells it out."""

    def __init__(self, characters: str) -> None:
        self._characters = characters

    def __repr__(self) -> str:
        return "(hidden)"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, KeyCode) and self._characters == other._characters

    def __hash__(self) -> int:
        return hash(self._characters)

    def reveal(self) -> str:
        return "-".join(self._characters[start : start + GROUP_LENGTH] for start in range(0, LENGTH, GROUP_LENGTH))

    def key(self) -> bytes:
        return _stretch(self._characters)


def new_code() -> KeyCode:
    import secrets

    characters = "".join(secrets.choice(ALPHABET) for _ in range(LENGTH - 1))
    return KeyCode(characters + _check_character(characters))


def parse_code(text: str) -> KeyCode:
    """The code as somebody typed it: in any letter case, with any spaces and dashes, and with look-alikes."""
    characters = _significant(text)
    if stray := next((place for place, c in enumerate(characters, 1) if c not in ALPHABET), None):
        raise PncdError(f"character {stray} of the code is no digit or letter from A to Z; type it again")
    if len(characters) != LENGTH:
        raise PncdError(
            f"a code has {LENGTH} letters and digits, and this one has {len(characters)}; "
            "copy it again, or make one with pncd keygen --code"
        )
    if characters[-1] != _check_character(characters[:-1]):
        raise PncdError("the code has a typo; compare it with the original, character by character")
    return KeyCode(characters)


def code_from_environment() -> KeyCode | None:
    text = os.environ.get(VARIABLE, "")
    try:
        return parse_code(text) if text.strip() else None
    except PncdError as error:
        raise PncdError(f"{VARIABLE}: {error}") from None


def words_in_code(words: list[str]) -> int:
    """How many of the first `words` make up a code that was typed with spaces, and that the shell has split."""
    counts = range(1, min(len(words), 2 * LENGTH) + 1)
    return min(counts, key=lambda count: abs(len(_significant("".join(words[:count]))) - LENGTH), default=0)


def _significant(text: str) -> str:
    """Without spaces, punctuation and the invisible characters that chat programs add."""
    folded = unicodedata.normalize("NFKC", text).upper().translate(_LOOK_ALIKES)
    return "".join(c for c in folded if unicodedata.category(c)[0] not in "ZPC" and c not in "\u2212`")


def _check_character(characters: str) -> str:
    return ALPHABET[sum(place * ALPHABET.index(c) for place, c in enumerate(characters, 1)) % len(ALPHABET)]


@lru_cache(maxsize=2)  # A reload would otherwise hold up the traffic while the same key is made again.
def _stretch(characters: str) -> bytes:
    import hashlib

    memory = 128 * _SCRYPT_BLOCK_SIZE * _SCRYPT_COST
    try:
        return hashlib.scrypt(
            characters.encode(), salt=_SALT, n=_SCRYPT_COST, r=_SCRYPT_BLOCK_SIZE, p=1, maxmem=2 * memory, dklen=32
        )
    except (ValueError, MemoryError):
        raise PncdError(
            f"a code needs {memory >> 20} MiB of memory for a moment; free some, or use a key file"
        ) from None
