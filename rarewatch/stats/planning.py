"""`plan`: how many trials it takes to show compliance."""

from typing import overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rarewatch.stats.arguments import (
    LARGEST_COUNT,
    Floats,
    broadcast,
    checked_count,
    checked_rate,
    checked_tail,
)
from rarewatch.stats.limits import interval


@overload
def plan(
    threshold: float,
    failures: float = ...,
    confidence: float = ...,
    method: str = ...,
    one_sided: bool = ...,
    burst: int = ...,
) -> int: ...
@overload
def plan(
    threshold: ArrayLike,
    failures: ArrayLike = ...,
    confidence: float = ...,
    method: str = ...,
    one_sided: bool = ...,
    burst: int = ...,
) -> Floats: ...
def plan(
    threshold: ArrayLike,
    failures: ArrayLike = 0,
    confidence: float = 0.95,
    method: str = "explicit",
    one_sided: bool = False,
    burst: int = 1,
) -> int | Floats:
    """The fewest trials in which this many failures leave the upper limit at or under `threshold`.

    `threshold` and `failures` may be arrays that broadcast. The other arguments are those of `interval`.

    Returns:
        An int for two numbers. Otherwise whole numbers in a float64 array, because they can pass 2^63.
        From about 1e15 trials, it is the fewest only as far as doubles can tell.

    Raises:
        ValueError: for impossible input. The message starts with the argument's name.
    """
    checked_tail(confidence, method, one_sided, burst)
    target, k = broadcast(
        threshold=checked_rate("threshold", threshold), failures=checked_count("failures", failures)
    )
    shape, target, k = k.shape, target.reshape(-1), k.reshape(-1).astype(np.float64)

    def suffice(trials: Floats) -> NDArray[np.bool_]:
        return interval(k, np.maximum(trials, k), confidence, method, one_sided, burst).upper <= target

    # As many trials as failures never suffice, and the upper limit falls as clean trials are added.
    too_few = np.floor(k)
    with np.errstate(over="ignore"):
        enough = np.minimum(np.ceil((k + burst) / target), LARGEST_COUNT)
    while (short := ~suffice(enough)).any():
        if (enough[short] == LARGEST_COUNT).any():
            raise ValueError(f"threshold is too low: showing it takes more than {LARGEST_COUNT:g} trials")
        too_few[short] = enough[short]
        enough[short] = np.minimum(enough[short] * 4, LARGEST_COUNT)
    # A small call to `interval` costs the same whatever its size, so with few plans try many counts at once.
    parts = 64 if len(k) <= 32 else 2
    shares = np.arange(1, parts)[:, None] / parts
    while True:
        tried = np.floor(too_few + (enough - too_few) * shares)
        between = (too_few < tried) & (tried < enough)
        if not between.any():
            return enough.reshape(shape) if shape else int(enough[0])
        enough = np.where(between & suffice(tried), tried, enough).min(axis=0)
        too_few = np.where(between & (tried < enough), tried, too_few).max(axis=0)
