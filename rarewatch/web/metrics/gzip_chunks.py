"""Keeps a large response as compressed fragments, which join into one gzip member without recompressing.

Only the compressed form is kept. It is a tenth of the size, and Prometheus always asks for it. For other
clients, inflating the text takes less time than sending it.
"""

import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from isal import isal_zlib

_RAW = -isal_zlib.MAX_WBITS
_WINDOW_BITS = 13
"""A line is most like those just before it, so a window of 8 KB is quicker and gives no larger a result."""
_GZIP_HEADER = b"\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\xff"
_LAST_BLOCK = b"\x03\x00"

_MIN_COMPRESSED_SIZE = 4096
"""Text under this size compresses poorly alone, so it waits to be compressed with its neighbours."""
_CHUNK_SIZE = 2**21
"""About how much text is sent to a client at a time. This bounds the memory that a stalled client holds."""


@dataclass(frozen=True, slots=True)
class Deflated:
    """Compressed text that can be joined to other such text.

    Its deflate blocks end on a byte boundary and refer to nothing before them.
    """

    data: bytes
    size: int
    crc: int


Fragment = bytes | Deflated


def pack(text: bytes) -> Fragment:
    return text if len(text) < _MIN_COMPRESSED_SIZE else _deflate(text)


def plain_chunks(fragments: Iterable[Fragment]) -> Iterator[bytes]:
    for run in _runs(fragments):
        if isinstance(run, bytes):
            yield run
        else:
            data = b"".join([*(fragment.data for fragment in run), _LAST_BLOCK])
            yield isal_zlib.decompress(data, _RAW, sum(fragment.size for fragment in run) + 1)


def gzip_chunks(fragments: Iterable[Fragment]) -> Iterator[bytes]:
    """Yield the fragments as a single gzip member, because some clients stop reading after the first."""
    crc = size = waiting = 0
    parts = [_GZIP_HEADER]
    for run in _runs(fragments):
        for fragment in [_deflate(run)] if isinstance(run, bytes) else run:
            crc = isal_zlib.crc32_combine(crc, fragment.crc, fragment.size)
            size += fragment.size
            waiting += len(fragment.data)
            parts.append(fragment.data)
        if waiting >= _CHUNK_SIZE:
            yield b"".join(parts)
            parts, waiting = [], 0
    yield b"".join([*parts, _LAST_BLOCK, struct.pack("<II", crc, size % 2**32)])


def _deflate(text: bytes) -> Deflated:
    compressor = isal_zlib.compressobj(1, wbits=-_WINDOW_BITS)
    data = compressor.compress(text) + compressor.flush(isal_zlib.Z_FULL_FLUSH)
    return Deflated(data, len(text), isal_zlib.crc32(text))


def _runs(fragments: Iterable[Fragment]) -> Iterator[bytes | list[Deflated]]:
    """Group neighbouring fragments that are all plain or all compressed, up to about one chunk of text."""
    texts: list[bytes] = []
    deflated: list[Deflated] = []
    size = 0
    for fragment in fragments:
        if texts and (size >= _CHUNK_SIZE or isinstance(fragment, Deflated)):
            yield b"".join(texts)
            texts, size = [], 0
        if deflated and (size >= _CHUNK_SIZE or isinstance(fragment, bytes)):
            yield deflated
            deflated, size = [], 0
        if isinstance(fragment, bytes):
            texts.append(fragment)
            size += len(fragment)
        else:
            deflated.append(fragment)
            size += fragment.size
    if texts or deflated:
        yield deflated or b"".join(texts)
