"""A publisher's Ed25519 signatures, in OpenSSH's SSHSIG format. docs/wire-format.md gives the statements.

A send's signature covers the layout, whose digest covers the manifest, which covers every name and every chunk. A
stream has no manifest, so each of its chunks is signed by itself, and so is its end. Only the key and the 64 bytes of
the signature travel, since the rest of SSHSIG's wrapping is always the same. With that put back, `ssh-keygen -Y verify`
checks them.

The libraries are imported where they are used, so that a node that neither signs nor trusts starts without them.
"""

from functools import lru_cache
from typing import TYPE_CHECKING

from msgspec.structs import replace

from pncd.protocol import wire
from pncd.protocol.options import Signer

if TYPE_CHECKING:
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

NAMESPACE = "pncd"  # keeps these signatures apart from those that the same key makes for logins or commits
KEY_TYPE = "ssh-ed25519"


class Ed25519Signer:
    """Equal to another with the same key, so that a reload can tell that nothing has changed."""

    def __init__(self, private: "Ed25519PrivateKey") -> None:
        self.key = private.public_key().public_bytes_raw()
        self._private = private

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Ed25519Signer) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    def sign(self, statement: bytes) -> bytes:
        return self._private.sign(_signed_data(statement))


def sign_send(signer: Signer, offer: wire.Offer, send: wire.Send) -> wire.Send:
    return replace(send, publisher=signer.key, signature=signer.sign(send_statement(offer, send)))


@lru_cache(maxsize=1024)  # Every announcement repeats its signatures, and checking one costs as much as 100 packets.
def is_signed(key: bytes, statement: bytes, signature: bytes) -> bool:
    from cryptography.exceptions import InvalidSignature
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

    try:
        Ed25519PublicKey.from_public_bytes(key).verify(signature, _signed_data(statement))
    except (InvalidSignature, ValueError):
        return False
    return True


def send_statement(offer: wire.Offer, send: wire.Send) -> bytes:
    """The fields are spelt out, so that appending one to a message does not change what is signed."""
    layout = offer.layout
    cut = (layout.generation_size, layout.field, layout.symbol_size, layout.manifest_size, layout.size, layout.digest)
    kind = (offer.one_way is not None, offer.trial is not None)
    return wire.pack(("send", *cut, offer.width, offer.label, *kind, send.id, send.stamp, send.recall))


def chunk_statement(offer: wire.Offer, index: int, digest: bytes) -> bytes:
    """For a stream, whose layout has a random digest: a chunk fits no other stream, and no other place in this one."""
    return wire.pack(("chunk", offer.layout.digest, index, digest))


def end_statement(offer: wire.Offer, extent: wire.Extent) -> bytes:
    """Without it, anybody could pass off the start of a stream as all of it."""
    return wire.pack(("end", offer.layout.digest, extent.count, extent.size))


def is_chunk_signed(key: bytes, offer: wire.Offer, index: int, digest: bytes, signature: bytes) -> bool:
    return is_signed(key, chunk_statement(offer, index, digest), signature)


def fingerprint(key: bytes) -> str:
    """As `ssh-keygen -l` shows it."""
    import base64
    import hashlib

    return "SHA256:" + base64.b64encode(hashlib.sha256(_strings(KEY_TYPE.encode(), key)).digest()).decode().rstrip("=")


def _signed_data(statement: bytes) -> bytes:
    import hashlib

    return b"SSHSIG" + _strings(NAMESPACE.encode(), b"", b"sha512", hashlib.sha512(statement).digest())


def _strings(*parts: bytes) -> bytes:
    """SSH's encoding of strings: each follows its length."""
    return b"".join(len(part).to_bytes(4) + part for part in parts)
