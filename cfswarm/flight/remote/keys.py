"""CURVE keys for commanding a flight from another machine: one's own, and those that are allowed.

Keys are shown in hexadecimal, because ZeroMQ's own spelling is full of shell characters.
"""

import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import zmq
from zmq.utils import z85

from cfswarm.core.errors import InputError
from cfswarm.core.user_files import user_file

_VERSION = 1


class KeyPair(NamedTuple):
    public: bytes
    secret: bytes


def parse_key(text: str) -> bytes:
    if not re.fullmatch(r"[0-9a-fA-F]{64}", text.strip()):
        raise InputError(f"{text[:80]!r} is no key: `cfswarm key` prints one, of 64 hex digits")
    return bytes.fromhex(text)


def parse_address(text: str) -> str:
    """`HOST:PORT` as a ZeroMQ endpoint."""
    found = re.fullmatch(r"([A-Za-z0-9][A-Za-z0-9._-]*):([0-9]{1,5})", text)
    if not found or int(found[2]) > 65535:
        raise InputError(f"{text!r} is no address: write HOST:PORT, such as 192.168.1.20:7400")
    return f"tcp://{text}"


def keys_file() -> Path:
    return user_file("config", "keys.json")


def own_keys() -> KeyPair:
    """Made on first use."""
    with _keys_errors():
        if not keys_file().exists():
            _store(z85.decode(zmq.curve_keypair()[1]), [])
        secret, _ = _load()
    return KeyPair(z85.decode(zmq.curve_public(z85.encode(secret))), secret)


def allowed_keys() -> list[bytes]:
    with _keys_errors():
        return _load()[1] if keys_file().exists() else []


def set_allowed_keys(keys: list[bytes]) -> None:
    secret = own_keys().secret
    with _keys_errors():
        _store(secret, list(dict.fromkeys(keys)))


def _load() -> tuple[bytes, list[bytes]]:
    if keys_file().stat().st_mode & 0o077:
        raise ValueError("it holds a secret but is open to other users; run `chmod 600` on it")
    stored = json.loads(keys_file().read_bytes())
    if stored["version"] != _VERSION:
        raise ValueError(f"its version is {stored['version']}, and this release reads {_VERSION}")
    if not re.fullmatch(r"[0-9a-f]{64}", stored["secret"]):
        raise ValueError("its secret is damaged; delete the file to make a new key")
    return bytes.fromhex(stored["secret"]), [parse_key(key) for key in stored["allowed"]]


def _store(secret: bytes, allowed: list[bytes]) -> None:
    path = keys_file()
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    stored = {"version": _VERSION, "secret": secret.hex(), "allowed": [k.hex() for k in allowed]}
    draft = path.with_suffix(f".{os.getpid()}")
    draft.touch(mode=0o600)
    draft.write_text(json.dumps(stored, indent=2) + "\n")
    draft.replace(path)


@contextmanager
def _keys_errors() -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{keys_file()}: {cause}") from None
