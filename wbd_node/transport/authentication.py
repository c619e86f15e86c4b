"""YARP's authentication, as the caller of a port goes through it.

With a key in `auth.conf`, a port speaks first on every new connection. Each of the
three messages is a nonce, and the HMAC-SHA256 of all the nonces so far.
"""

import hmac
import secrets
import socket

NONCE_SIZE = 8  # bytes
DIGEST_SIZE = 32

_key = b""


def use_key(key: bytes) -> None:
    """Set the key for this process's plain sockets. An empty one turns it off."""
    global _key
    _key = key


def key_in_use() -> bytes:
    """What `use_key` was given."""
    return _key


def answer_challenge(connection: socket.socket) -> None:
    """Show a port that we have its key, if one is in use. Raises OSError."""
    if not _key:
        return
    nonces = _take_nonce(connection, b"")
    own = secrets.token_bytes(NONCE_SIZE)
    connection.sendall(own + _digest(nonces + own))
    _take_nonce(connection, nonces + own)


def _take_nonce(connection: socket.socket, earlier: bytes) -> bytes:
    size = NONCE_SIZE + DIGEST_SIZE
    message = b""
    while len(message) < size:
        received = connection.recv(size - len(message))
        if not received:
            raise ConnectionError("the port has refused our key")
        message += received
    nonce = message[:NONCE_SIZE]
    if not hmac.compare_digest(message[NONCE_SIZE:], _digest(earlier + nonce)):
        raise ConnectionError("the port has another key")
    return nonce


def _digest(nonces: bytes) -> bytes:
    return hmac.digest(_key, nonces, "sha256")
