"""Ed25519 keys, and the node ID that follows from a key."""

from hashlib import sha256
from typing import Annotated, Protocol

from msgspec import Meta
from nacl import bindings
from nacl.exceptions import BadSignatureError

KEY_BYTES = 32
SIGNATURE_BYTES = 64
ID_BYTES = 20

NodeId = Annotated[str, Meta(pattern="^[0-9a-f]{40}$", max_length=2 * ID_BYTES)]


class Signer(Protocol):
    """A key and its signature scheme. The simulator passes a cheap stand-in."""

    public_key: bytes
    id: NodeId

    def sign(self, data: bytes) -> bytes: ...

    def verify(self, public_key: bytes, data: bytes, signature: bytes) -> bool: ...


def node_id(public_key: bytes) -> NodeId:
    return sha256(public_key).digest()[:ID_BYTES].hex()


def verify(public_key: bytes, data: bytes, signature: bytes) -> bool:
    """libsodium also refuses small-order keys, for which anyone can forge a signature."""
    if len(public_key) != KEY_BYTES or len(signature) != SIGNATURE_BYTES:
        return False
    try:
        bindings.crypto_sign_open(signature + data, public_key)
    except BadSignatureError:
        return False
    return True


class Identity:
    """A node's own key, made from 32 secret bytes."""

    def __init__(self, seed: bytes) -> None:
        self.seed = seed
        self.public_key, self._secret_key = bindings.crypto_sign_seed_keypair(seed)
        self.id = node_id(self.public_key)

    def sign(self, data: bytes) -> bytes:
        return bindings.crypto_sign(data, self._secret_key)[:SIGNATURE_BYTES]

    def verify(self, public_key: bytes, data: bytes, signature: bytes) -> bool:
        return verify(public_key, data, signature)
