"""The publishers that a node trusts: OpenSSH public keys, from a .pub, authorized_keys or allowed_signers file.

A line of the three kinds is, with the optional parts in brackets:

    TYPE KEY [COMMENT]
    [OPTIONS] TYPE KEY [COMMENT]
    PRINCIPALS [OPTIONS] TYPE KEY [COMMENT]
"""

import re
import time
from datetime import UTC, datetime
from fnmatch import fnmatchcase

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from cryptography.hazmat.primitives.serialization import load_ssh_public_key

from pncd.errors import PncdError, printable
from pncd.protocol.crypto.signatures import KEY_TYPE, NAMESPACE, fingerprint
from pncd.protocol.options import Publisher
from pncd.service.textfile import INVISIBLE, read_text
from pncd.service.units import doubt, quote

LONGEST_NAME = 100  # characters; a comment can be any text, and the name goes into every line about a transfer

_QUOTED = r'"(?:\\.|[^"\\])*"'
_WORD = re.compile(rf'(?:{_QUOTED}|[^\s"])+')
_OPTION = re.compile(rf'(?:{_QUOTED}|[^,"])+')
_TYPE = re.compile(r"(sk-)?(ssh|ecdsa)-[\w@.-]+")
# Options that take no value. A first word that is none of them, and has no equals sign, names principals.
_SWITCH = re.compile(r"cert-authority|restrict|(no-)?(pty|user-rc|\w+-forwarding|(touch|verify)-required)", re.I)
_DATE_FORMATS = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


class _Unusable(Exception):
    """A well-formed line whose key may not, or cannot, sign for pncd."""


def load_trust(path: str, may_be_empty: bool = False) -> tuple[Publisher, ...]:
    text = read_text(path, "trust file", if_missing="copy the publisher's .pub file there")
    if "PRIVATE KEY" in text:
        raise PncdError(f"{path} is a private key, which should stay with its owner; give the .pub file")
    publishers, passed_over = [], []
    for number, line in enumerate(text.translate(INVISIBLE).split("\n"), 1):
        try:
            if line.strip()[:1] not in ("", "#"):
                publishers.append(_read_line(line))
        except _Unusable as reason:
            passed_over.append(f"line {number} {reason}")
        except PncdError as error:
            raise PncdError(f"{path}:{number}: {error}") from None
    if not publishers:
        message = f"{path} has no key that can sign for pncd: {'; '.join(passed_over[:3]) or 'it is empty'}"
        if not may_be_empty:
            raise PncdError(f"{message}; add the .pub of an Ed25519 key")
        doubt(f"{message}; every transfer is refused")
    elif passed_over:
        doubt(f"some keys in {path} are not trusted: {'; '.join(passed_over)}")
    return tuple(publishers)


def _read_line(line: str) -> Publisher:
    found = list(_WORD.finditer(line))
    words = [match[0] for match in found]
    place = next((n for n in range(len(words[:4]) - 1) if _TYPE.fullmatch(words[n]) and words[n + 1][:4] == "AAAA"), -1)
    if place < 0:
        raise PncdError(f"this is not an OpenSSH public key, which is one line like {KEY_TYPE} AAAA... name")
    if words[0].startswith("@"):
        raise PncdError(f"{quote(words[0])} belongs in known_hosts; to stop trusting a key, remove its line")
    if words[place] != KEY_TYPE:
        raise _Unusable(f"is of type {words[place][:40]}, not {KEY_TYPE}")
    key, before = _key(words[place + 1]), words[:place]
    principals = before.pop(0).strip('"') if before and not _is_options(before[0]) else ""
    options = dict(_split_option(option) for word in before for option in _OPTION.findall(word))
    name = ("" if principals == "*" else principals) or line[found[place + 1].end() :].strip() or fingerprint(key)
    return Publisher(key, printable(name[:LONGEST_NAME]), *_period(options))


def _key(text: str) -> bytes:
    try:
        public = load_ssh_public_key(f"{KEY_TYPE} {text}".encode())
    except ValueError:
        raise PncdError("this key is damaged or cut short; copy it again, on one line") from None
    assert isinstance(public, Ed25519PublicKey)
    return public.public_bytes_raw()


def _is_options(word: str) -> bool:
    return "=" in word or all(_SWITCH.fullmatch(option) for option in word.split(","))


def _split_option(option: str) -> tuple[str, str]:
    name, _, value = option.partition("=")
    return name.lower(), value.strip('"')


def _period(options: dict[str, str]) -> tuple[int, int]:
    """The stamps that a key with these options may sign. Options that are about logins do not apply."""
    if "cert-authority" in options:
        raise _Unusable("is a certificate authority")
    patterns = options.get("namespaces", "*").split(",")
    matched = [pattern for pattern in patterns if fnmatchcase(NAMESPACE, pattern.removeprefix("!"))]
    if not matched or any(pattern.startswith("!") for pattern in matched):
        raise _Unusable(f"is for other namespaces than {NAMESPACE}")
    end = min((_moment(options[name]) for name in ("valid-before", "expiry-time") if name in options), default=1 << 63)
    if end < time.time_ns():
        raise _Unusable("has expired")
    return _moment(options["valid-after"]) if "valid-after" in options else 0, end


def _moment(text: str) -> int:
    """Nanoseconds since 1970. As for OpenSSH, the time is local unless it ends in Z."""
    digits = text.upper().removesuffix("Z")
    try:
        moment = datetime.strptime(digits, _DATE_FORMATS[len(digits)])
        return int((moment if digits == text else moment.replace(tzinfo=UTC)).timestamp()) * 10**9
    except (KeyError, ValueError):
        raise PncdError(f"{quote(text)} is not a time; write YYYYMMDD or YYYYMMDDHHMM[SS]") from None
