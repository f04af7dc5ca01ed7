"""A large response kept as compressed pieces, which join into one gzip member without more work.

Only the compressed form is kept: it is a tenth of the size, Prometheus always asks for it, and
inflating it for the other clients is faster than sending the result.
"""

import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from isal import isal_zlib

_RAW = -isal_zlib.MAX_WBITS
_GZIP_HEADER = b"\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\xff"
_LAST_BLOCK = b"\x03\x00"

_SMALL = 4096
"""Text under this size compresses poorly alone, so it waits to be compressed with its neighbours."""
_CHUNK = 2**21
"""About how much text a client is sent at a time, and so how much a stalled one can pin."""


@dataclass(frozen=True, slots=True)
class Deflated:
    """Deflate blocks that end on a byte boundary and refer to nothing before them."""

    data: bytes
    size: int
    crc: int


Fragment = bytes | Deflated


def pack(text: bytes) -> Fragment:
    return text if len(text) < _SMALL else _deflate(text)


def plain_chunks(pieces: Iterable[Fragment]) -> Iterator[bytes]:
    for run in _runs(pieces):
        if isinstance(run, bytes):
            yield run
        else:
            data = b"".join([*(piece.data for piece in run), _LAST_BLOCK])
            yield isal_zlib.decompress(data, _RAW, sum(piece.size for piece in run) + 1)


def gzip_chunks(pieces: Iterable[Fragment]) -> Iterator[bytes]:
    """One member, because some clients stop reading after the first."""
    crc = size = waiting = 0
    parts = [_GZIP_HEADER]
    for run in _runs(pieces):
        for piece in [_deflate(run)] if isinstance(run, bytes) else run:
            crc = isal_zlib.crc32_combine(crc, piece.crc, piece.size)
            size += piece.size
            waiting += len(piece.data)
            parts.append(piece.data)
        if waiting >= _CHUNK:
            yield b"".join(parts)
            parts, waiting = [], 0
    yield b"".join([*parts, _LAST_BLOCK, struct.pack("<II", crc, size % 2**32)])


def _deflate(text: bytes) -> Deflated:
    compressor = isal_zlib.compressobj(1, wbits=_RAW)
    data = compressor.compress(text) + compressor.flush(isal_zlib.Z_FULL_FLUSH)
    return Deflated(data, len(text), isal_zlib.crc32(text))


def _runs(pieces: Iterable[Fragment]) -> Iterator[bytes | list[Deflated]]:
    """Neighbours of one form together, up to about a chunk of text."""
    texts: list[bytes] = []
    deflated: list[Deflated] = []
    size = 0
    for piece in pieces:
        if texts and (size >= _CHUNK or isinstance(piece, Deflated)):
            yield b"".join(texts)
            texts, size = [], 0
        if deflated and (size >= _CHUNK or isinstance(piece, bytes)):
            yield deflated
            deflated, size = [], 0
        if isinstance(piece, bytes):
            texts.append(piece)
            size += len(piece)
        else:
            deflated.append(piece)
            size += piece.size
    if texts or deflated:
        yield deflated or b"".join(texts)
