"""A drone's tables of log variables and parameters, cached on disk by their checksum."""

import contextlib
import json
import struct
import threading
import zlib
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from cflib.crazyflie.log import LogTocElement
from cflib.crazyflie.param import ParamTocElement
from cflib.crazyflie.toc import CMD_TOC_INFO_V2, CMD_TOC_ITEM_V2, TOC_CHANNEL
from cflib.crtp.crtpstack import CRTPPort

from cfswarm.backends.firmware.crtp import CrtpLink, CrtpRequest, LinkError
from cfswarm.core.user_files import replace_text, user_file

_PATIENCE = 2.0  # s

# Drones with the same firmware wait for one download, instead of crowding the dongle.
_downloads: dict[str, threading.Lock] = {}
_downloaded: dict[str, list[bytes]] = {}  # in case the cache cannot be written


class Entry(NamedTuple):
    ident: int
    type_code: int
    layout: str  # for `struct`
    read_only: bool


def fetch_toc(link: CrtpLink, port: int, needed: Collection[str]) -> dict[str, Entry]:
    """The table by `group.name`. The drone confirms each cached entry that is `needed`, so a
    wrong cache can never make us write another parameter than the one meant."""
    info = link.ask(CrtpRequest(port, TOC_CHANNEL, bytes([CMD_TOC_INFO_V2]), 1), _PATIENCE)
    if info is None or len(info) < 6:
        raise LinkError("it does not list its parameters and log variables")
    count, checksum = struct.unpack_from("<HI", info)
    key = f"{port}-{count}-{checksum:08x}"
    with _downloads.setdefault(key, threading.Lock()):
        items = _downloaded.get(key) or _read_cache(key, count)
        if items is None:
            return _parse(port, _download(link, port, key, count))
    table = _parse(port, items)
    used = [table[name].ident for name in needed if name in table]
    if _ask_items(link, port, used) == [items[ident] for ident in used]:
        return table
    return _parse(port, _download(link, port, key, count))


def _download(link: CrtpLink, port: int, key: str, count: int) -> list[bytes]:
    items = _downloaded[key] = _ask_items(link, port, range(count))
    _write_cache(key, items)
    return items


def item_request(port: int, ident: int) -> CrtpRequest:
    return CrtpRequest(port, TOC_CHANNEL, struct.pack("<BH", CMD_TOC_ITEM_V2, ident), 3)


def is_parameter(item: bytes, name: str, entry: Entry) -> bool:
    """Whether the answer to an `item_request` shows that parameter."""
    return _parse(CRTPPort.PARAM, [item]) == {name: entry._replace(ident=0)}


def _ask_items(link: CrtpLink, port: int, idents: Collection[int]) -> list[bytes]:
    requests = [item_request(port, ident) for ident in idents]
    items = [item for item in link.ask_all(requests, _PATIENCE) if item is not None]
    if len(items) < len(requests):
        raise LinkError("it stopped answering while listing its parameters and log variables")
    return items


def _parse(port: int, items: list[bytes]) -> dict[str, Entry]:
    table = {}
    for ident, item in enumerate(items):
        with contextlib.suppress(KeyError, IndexError, AttributeError):  # a type cflib lacks
            if port == CRTPPort.PARAM:
                element = ParamTocElement(ident, item)
                read_only = element.access == ParamTocElement.RO_ACCESS
            else:
                element, read_only = LogTocElement(ident, item), True
            entry = Entry(ident, item[0] & 0x0F, element.pytype, read_only)
            table[f"{element.group}.{element.name}"] = entry
    return table


def _cache_file(key: str) -> Path:
    return user_file("cache", f"toc/{key}.json")


def _digest(items: list[bytes]) -> int:
    return zlib.crc32(b"\n".join(items))


def _read_cache(key: str, count: int) -> list[bytes] | None:
    try:
        stored = json.loads(_cache_file(key).read_bytes())
        items = [bytes.fromhex(item) for item in stored["items"]]
        intact = stored["version"] == 1 and stored["crc32"] == _digest(items)
    except (OSError, ValueError, KeyError, TypeError, RuntimeError):
        return None
    return items if intact and len(items) == count else None


def _write_cache(key: str, items: list[bytes]) -> None:
    """A failure costs only time."""
    stored = {"version": 1, "crc32": _digest(items), "items": [item.hex() for item in items]}
    with contextlib.suppress(OSError, RuntimeError):
        replace_text(_cache_file(key), json.dumps(stored))
