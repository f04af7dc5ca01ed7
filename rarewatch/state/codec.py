"""Converts records to bytes and back. docs/architecture.md specifies the layout."""

import struct
from typing import Any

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

Packed = tuple[dict[str, Any], bytes]


class Encoder:
    """Encodes successive versions of a record, and compresses only the arrays that were replaced."""

    def __init__(self) -> None:
        self._last: dict[str, tuple[NDArray[Any], Packed]] = {}

    def encode(self, record: Record) -> bytes:
        arrays = {name: value for name, value in record.items() if isinstance(value, np.ndarray)}
        self._last = {
            name: known if (known := self._last.get(name)) and known[0] is array else (array, _pack(array))
            for name, array in arrays.items()
        }
        packed = {name: pair[1] for name, pair in self._last.items()}
        header = {
            "values": {name: value for name, value in record.items() if name not in arrays},
            "arrays": [{"name": name, **layout} for name, (layout, _) in packed.items()],
        }
        head = isal_zlib.compress(orjson.dumps(header, option=orjson.OPT_SERIALIZE_NUMPY), 1)
        parts = [_WORD.pack(len(head)), head, *(data for _, data in packed.values())]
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
    header = orjson.loads(isal_zlib.decompress(view[8:offset]))
    record: Record = header["values"]
    for layout in header["arrays"]:
        record[layout["name"]] = _unpack(layout, view[offset : offset + layout["bytes"]])
        offset += layout["bytes"]
    return record


def _pack(array: NDArray[Any]) -> Packed:
    wide = array.dtype == object
    if wide:
        shifts = range(0, max(int(array.max(initial=0)).bit_length(), 1), _LIMB_BITS)
        array = np.array([(array >> shift) & (2**_LIMB_BITS - 1) for shift in shifts], dtype=np.int64)
    array = np.ascontiguousarray(array, dtype=_STORED_TYPES[array.dtype.kind])
    # Store all the first bytes, then all the second bytes and so on. Neighbouring values are alike,
    # so this compresses far better.
    planes = array.reshape(-1).view(np.uint8).reshape(-1, array.itemsize).T
    data = isal_zlib.compress(planes.tobytes(), 1)
    return {"type": "wide" if wide else array.dtype.str, "shape": array.shape, "bytes": len(data)}, data


def _unpack(layout: dict[str, Any], data: memoryview) -> NDArray[Any]:
    wide = layout["type"] == "wide"
    dtype = np.dtype("<i8" if wide else layout["type"])
    planes = np.frombuffer(isal_zlib.decompress(data), np.uint8).reshape(dtype.itemsize, -1)
    array = planes.T.copy().view(dtype).reshape(layout["shape"])
    if wide:
        return as_counts(sum(limb.astype(object) << (i * _LIMB_BITS) for i, limb in enumerate(array)))
    return array
