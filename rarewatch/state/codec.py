"""Converts records to bytes and back. docs/architecture.md specifies the layout."""

import math
import struct
from typing import Any, NamedTuple

import numpy as np
import orjson
from isal import isal_zlib
from numpy.typing import NDArray

from rarewatch.monitoring.series.counts import as_counts
from rarewatch.monitoring.storage.archive import Record
from rarewatch.state.errors import StateError

_WORD = struct.Struct("<I")
_LIMB_BITS = 62
_STORED_TYPES = {"i": "<i8", "f": "<f8", "b": "|b1"}

_LEAST_COMPRESSED = 1024
"""In bytes. Setting the compressor up takes longer than all the other work on a smaller array or header."""


class _Packed(NamedTuple):
    array: NDArray[Any]
    layout: dict[str, Any]
    data: bytes


class Encoder:
    """Encodes successive versions of a record, and packs only the arrays that were replaced."""

    def __init__(self) -> None:
        self._last: dict[str, _Packed] = {}

    def encode(self, record: Record) -> bytes:
        values, packed = {}, {}
        for name, value in record.items():
            if not isinstance(value, np.ndarray):
                values[name] = value
            elif (known := self._last.get(name)) and known.array is value:
                packed[name] = known
            else:
                packed[name] = _pack(name, value)
        self._last = packed
        header = {"values": values, "arrays": [each.layout for each in packed.values()]}
        head = orjson.dumps(header, option=orjson.OPT_SERIALIZE_NUMPY)
        head = head if len(head) < _LEAST_COMPRESSED else isal_zlib.compress(head, 1)
        parts = [_WORD.pack(len(head)), head, *[each.data for each in packed.values()]]
        checksum = 0
        for part in parts:
            checksum = isal_zlib.crc32(part, checksum)
        return b"".join([_WORD.pack(checksum), *parts])


def encode(record: Record) -> bytes:
    return Encoder().encode(record)


def is_intact(data: object) -> bool:
    if not isinstance(data, bytes) or len(data) < 8:
        return False
    return bool(_WORD.unpack_from(data)[0] == isal_zlib.crc32(memoryview(data)[4:]))


def decode(data: bytes) -> Record:
    if not is_intact(data):
        raise StateError("a record in the state fails its checksum; restore the state from a backup")
    view = memoryview(data)
    offset = 8 + _WORD.unpack_from(data, 4)[0]
    head = view[8:offset]
    header = orjson.loads(head if head[0] == ord("{") else isal_zlib.decompress(head))
    record: Record = header["values"]
    for layout in header["arrays"]:
        record[layout["name"]] = _unpack(layout, view[offset : offset + layout["bytes"]])
        offset += layout["bytes"]
    return record


def _pack(name: str, array: NDArray[Any]) -> _Packed:
    stored = array
    if wide := array.dtype.hasobject:
        shifts = range(0, max(int(array.max(initial=0)).bit_length(), 1), _LIMB_BITS)
        stored = np.array([(array >> shift) & (2**_LIMB_BITS - 1) for shift in shifts], dtype=np.int64)
    stored_type = _STORED_TYPES[stored.dtype.kind]
    stored = np.ascontiguousarray(stored, dtype=stored_type)
    layout = {"name": name, "type": "wide" if wide else stored_type, "shape": stored.shape}
    if stored.nbytes < _LEAST_COMPRESSED:
        return _Packed(array, layout | {"bytes": stored.nbytes, "plain": True}, stored.tobytes())
    # Store all the first bytes, then all the second bytes and so on. Neighbouring values are alike,
    # so this compresses far better. Most of those planes are the same for all values, and are left out.
    bits = stored.reshape(-1).view(f"<u{stored.itemsize}")
    lowest, highest = (each.reduce(bits).tobytes() for each in (np.bitwise_and, np.bitwise_or))
    same = [low if low == high else None for low, high in zip(lowest, highest, strict=True)]
    planes = bits.view(np.uint8).reshape(-1, stored.itemsize).T
    varying = np.array([plane for plane, byte in zip(planes, same, strict=True) if byte is None], np.uint8)
    data = isal_zlib.compress(varying.reshape(-1).data, 1)
    return _Packed(array, layout | {"bytes": len(data), "same": same}, data)


def _unpack(layout: dict[str, Any], data: memoryview) -> NDArray[Any]:
    wide, size = layout["type"] == "wide", math.prod(layout["shape"])
    dtype = np.dtype("<i8" if wide else layout["type"])
    if layout.get("plain"):
        array = np.frombuffer(data, dtype).reshape(layout["shape"]).copy()
    else:
        same = layout.get("same", [None] * dtype.itemsize)
        varying = iter(np.frombuffer(isal_zlib.decompress(data), np.uint8).reshape(same.count(None), size))
        value_bytes = np.empty((size, dtype.itemsize), np.uint8)
        for place, byte in enumerate(same):
            value_bytes[:, place] = next(varying) if byte is None else byte
        array = value_bytes.view(dtype).reshape(layout["shape"])
    if wide:
        return as_counts(sum(limb.astype(object) << (i * _LIMB_BITS) for i, limb in enumerate(array)))
    return array
