"""The publisher's private key, from the file that `ssh-keygen` wrote. Messages never quote its content."""

import getpass
import os
import re
import sys
from functools import lru_cache

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import load_ssh_private_key

from pncd.errors import PncdError, printable
from pncd.protocol.crypto.signatures import Ed25519Signer
from pncd.service.keys import PASSPHRASE_VARIABLE
from pncd.service.textfile import read_text

TRIES = 3  # at the prompt, as ssh allows

_MAKE_ONE = "make one with ssh-keygen -t ed25519"
_BEGIN, _END = "-----BEGIN OPENSSH PRIVATE KEY-----", "-----END OPENSSH PRIVATE KEY-----"


def load_signer(path: str) -> Ed25519Signer:
    """A passphrase is taken from PNCD_PASSPHRASE, or else asked for on the terminal."""
    return _unlock(path, _read_key(path))


def check_signer(path: str) -> None:
    """Checks as much as can be checked without the passphrase."""
    _open(path, _read_key(path), None)


def _read_key(path: str) -> bytes:
    """The key's lines as ssh-keygen wrote them, whatever white space they have picked up since."""
    text = read_text(path, "private key", if_missing=_MAKE_ONE)
    found = re.search(f"{_BEGIN}(.*){_END}".replace(" ", r"\s"), text, re.DOTALL)
    if found:
        return "\n".join((_BEGIN, *found[1].split(), _END, "")).encode()
    if re.search(r"ssh-\w+\s+AAAA", text):
        raise PncdError(f"{path} is a public key; sign with the private one, whose name does not end in .pub")
    if _BEGIN in text:
        raise PncdError(f"the private key in {path} is cut short; copy it again")
    raise PncdError(f"{path} is not a private key in OpenSSH's format; {_MAKE_ONE}")


@lru_cache(maxsize=2)  # A reload must not stop to ask for the passphrase again.
def _unlock(path: str, data: bytes) -> Ed25519Signer:
    if signer := _open(path, data, None):
        return signer
    if passphrase := os.environ.get(PASSPHRASE_VARIABLE):
        if signer := _open(path, data, passphrase):
            return signer
        raise PncdError(f"{PASSPHRASE_VARIABLE} is not the passphrase of {path}")
    for attempt in range(TRIES):
        prompt = f"{'That was wrong. ' if attempt else ''}Passphrase for {printable(path)}: "
        if signer := _open(path, data, _ask(path, prompt)):
            return signer
    raise PncdError(f"that is not the passphrase of {path}")


def _open(path: str, data: bytes, passphrase: str | None) -> Ed25519Signer | None:
    """None if the key has a passphrase, and this is not it."""
    try:
        private = load_ssh_private_key(data, os.fsencode(passphrase) if passphrase else None)
    except UnsupportedAlgorithm as error:
        raise PncdError(f"cannot sign with {path}: {error}; {_MAKE_ONE}") from None
    except (TypeError, ValueError) as error:
        # The library tells a missing passphrase from a damaged file by its words alone, and a wrong one not at all.
        if passphrase or "password" in str(error):
            return None
        raise PncdError(f"the private key in {path} is damaged; copy it again") from None
    if not isinstance(private, Ed25519PrivateKey):
        raise PncdError(f"{path} is not an Ed25519 key, the only kind that pncd signs with; {_MAKE_ONE}")
    return Ed25519Signer(private)


def _ask(path: str, prompt: str) -> str:
    try:
        os.close(os.open("/dev/tty", os.O_RDWR))  # Without a terminal, getpass would read the data that we are to send.
        return getpass.getpass(prompt)
    except KeyboardInterrupt:
        print(file=sys.stderr)  # or the shell's prompt would follow ours
        raise
    except (OSError, EOFError):
        raise PncdError(f"{path} has a passphrase; type it on a terminal, or put it in {PASSPHRASE_VARIABLE}") from None
