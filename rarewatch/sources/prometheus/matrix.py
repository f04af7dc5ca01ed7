"""Decodes the series of a range query's answer, without making a Python list for each sample."""

import re
from typing import Any, NamedTuple

import numpy as np
import orjson

from rarewatch.monitoring.series.counts import Floats
from rarewatch.sources.base import Span
from rarewatch.sources.errors import SourceError

# A label cannot hold this text, because JSON escapes the quotes in it.
_SAMPLES = re.compile(rb'"values"\s*:\s*\[\s*(\[[^}]*\])\s*\]')
_NOT_IN_JSON = {b"NaN": b"null", b"+Inf": b"1e308", b"Inf": b"1e308"}


class RawSeries(NamedTuple):
    """One series' samples within a slice, in the order of time. There is one at least, and none is NaN."""

    labels: dict[str, str]
    times: Floats
    values: Floats


def split_answer(body: bytes | bytearray) -> tuple[Any, list[bytes]]:
    """Return the document with `true` for each series' `values`, and the text of those. Raises ValueError."""
    pieces = _SAMPLES.split(bytes(body))
    return orjson.loads(b'"values":true'.join(pieces[::2])), pieces[1::2]


def series_in(result: Any, samples: list[bytes], span: Span) -> list[RawSeries]:
    """Raises ValueError, TypeError, LookupError or AttributeError if the result is no matrix."""
    if native := next((each for each in result if each.get("histograms")), None):
        raise SourceError(
            f"{native['metric'].get('__name__')} is a native histogram, which has no bucket to select; "
            "have it scraped as a classic histogram too, and name its _bucket and _count"
        )
    labels = [each["metric"] for each in result if each["values"]]
    if len(labels) != len(samples) or {type(text) for each in labels for text in each.values()} - {str}:
        raise ValueError
    lengths = [each.count(b"[") for each in samples]
    text = b",".join(samples).translate(None, b'[]"')
    for word, number in _NOT_IN_JSON.items():
        text = text.replace(word, number)
    times, values = np.array(orjson.loads(b"[%b]" % text), dtype=np.float64).reshape(sum(lengths), 2).T
    owner = np.repeat(np.arange(len(labels)), lengths)
    # VictoriaMetrics returns the marker of a series that has ended as NaN.
    kept = np.flatnonzero((times >= span[0]) & (times < span[1]) & ~np.isnan(values))
    if (np.diff(times[kept]) <= 0)[np.diff(owner[kept]) == 0].any():
        # Replicas that write to one VictoriaMetrics can repeat a time. Keep the highest value.
        kept = kept[np.lexsort((values[kept], times[kept], owner[kept]))]
        kept = kept[np.append((np.diff(times[kept]) != 0) | (np.diff(owner[kept]) != 0), True)]
    times, values = times[kept], values[kept]
    edges = np.searchsorted(owner[kept], np.arange(len(labels) + 1)).tolist()
    return [
        RawSeries(each, times[start:end], values[start:end])
        for each, start, end in zip(labels, edges, edges[1:], strict=False)
        if start < end
    ]
