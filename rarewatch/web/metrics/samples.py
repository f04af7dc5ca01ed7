"""Writes lines of the Prometheus text format, one at a time or for many series at once."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from rarewatch.monitoring.readings import Key
from rarewatch.monitoring.series.counts import Indexes
from rarewatch.web.metrics.gzip_chunks import Fragment, pack

_BLOCK = 4096
"""Lines rendered at a time: few enough to stay in the CPU's cache and to let other threads run."""
_NEEDS_ESCAPE = re.compile('[\\\\"\n]')


def header(name: str, help_: str) -> bytes:
    kind = "counter" if name.endswith("_total") else "gauge"
    return f"# HELP {name} {help_}\n# TYPE {name} {kind}\n".encode()


def label_text(labels: Mapping[str, str]) -> str:
    return ",".join([f'{name}="{_escape(value)}"' for name, value in labels.items()])


def sample(name: str, labels: str, value: float) -> bytes:
    braced = f"{{{labels}}}" if labels else ""
    return f"{name}{braced} {value if isinstance(value, float) else int(value)}\n".encode()


def label_tails(names: Sequence[str], keys: Sequence[Key]) -> NDArray[np.object_]:
    """Return the part of each series' line between the shared labels and the value: `,link="a"} `."""
    form = "".join(f',{name}="%s"' for name in names) + "} "
    tails = np.empty(len(keys), dtype=object)
    for start in range(0, len(keys), _BLOCK):
        block = keys[start : start + _BLOCK]
        if _NEEDS_ESCAPE.search("".join(map("".join, block))):
            block = [tuple(map(_escape, key)) for key in block]
        tails[start : start + _BLOCK] = "\n".join(map(form.__mod__, block)).encode().split(b"\n")
    return tails


@dataclass(frozen=True, slots=True)
class SampleBatch:
    """The samples of one metric for many series, which are rendered together."""

    rows: Indexes
    """The series to export."""
    values: NDArray[Any] | None
    """One value for each series of the snapshot, finite at `rows`. None means that every value is 1."""

    def equals(self, other: "SampleBatch") -> bool:
        return _same(self.rows, other.rows) and _same(self.values, other.values)

    def render(self, head: bytes, tails: NDArray[np.object_]) -> list[Fragment]:
        """Render the lines. Each starts with `head`: the name and the shared labels, with the brace open."""
        fragments = []
        for start in range(0, len(self.rows), _BLOCK):
            rows = self.rows[start : start + _BLOCK]
            if self.values is None:
                text = head + (b"1\n" + head).join(tails[rows].tolist()) + b"1\n"
            else:
                parts = [b"\n" + head] * (3 * len(rows) + 1)
                parts[0], parts[-1] = head, b"\n"
                parts[1::3] = tails[rows].tolist()
                parts[2::3] = _numbers(self.values[rows])
                text = b"".join(parts)
            fragments.append(pack(text))
        return fragments


def _numbers(values: NDArray[Any]) -> list[bytes]:
    """Write each value as the shortest text that reads back as the same double."""
    if values.dtype == object:
        values = values.astype(np.float64)
    return orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].split(b",")


def _same(one: NDArray[Any] | None, other: NDArray[Any] | None) -> bool:
    return one is other or (one is not None and other is not None and np.array_equal(one, other))


def _escape(value: str) -> str:
    return value.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
