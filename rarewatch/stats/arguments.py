"""Checks on what callers pass in. Each ValueError starts with the name of the argument at fault."""

from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rarewatch.stats.methods import BURST_METHODS, METHODS, TUNED_THETAS

Floats = NDArray[np.float64]
Numbers = NDArray[Any]

LARGEST_COUNT = 1e300
"""The largest count accepted. It is far enough under the largest double that the formulas do not overflow."""


def _is_number(kind: type) -> bool:
    return kind not in (bool, np.timedelta64) and issubclass(kind, Real | Decimal)


def _as_numbers(name: str, value: ArrayLike) -> Numbers:
    """Convert to an array of numbers. Integers stay integers, so that they compare exactly."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked values; leave those out")
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be a number or a rectangular array of numbers") from None
    kinds = set(map(type, array.flat)) if array.dtype == object else {array.dtype.type}
    for kind in kinds:
        if not _is_number(kind):
            raise ValueError(
                f"{name} must be a number or an array of numbers, not {kind.__name__.strip('_')}"
            )
    return array


def _as_floats(name: str, numbers: Numbers) -> Floats:
    try:
        return numbers.astype(np.float64, copy=False)
    except (OverflowError, ValueError):
        raise ValueError(f"{name} must be a number from 0 to {LARGEST_COUNT:g}") from None


def _first(wrong: NDArray[np.bool_]) -> tuple[tuple[int, ...], str]:
    index = tuple(int(i) for i in np.unravel_index(np.argmax(wrong), wrong.shape))
    return index, f" at index {', '.join(map(str, index))}" if index else ""


def checked_count(name: str, value: ArrayLike) -> Numbers:
    """Return the value as an array, without a copy, after checking that it is from 0 to LARGEST_COUNT."""
    numbers = _as_numbers(name, value)
    plain = _as_floats(name, numbers) if numbers.dtype == object else numbers
    integers = plain.dtype.kind in "iu"  # No NumPy integer is too large, so skip the pass for the maximum.
    if plain.size and not (plain.min() >= 0 and (integers or float(plain.max()) <= LARGEST_COUNT)):
        index, place = _first(~((plain >= 0) & (plain <= np.float64(LARGEST_COUNT))))
        raise ValueError(f"{name} must be a number from 0 to {LARGEST_COUNT:g}, not {plain[index]}{place}")
    return numbers


def broadcast(**arrays: Numbers) -> tuple[Numbers, ...]:
    try:
        return tuple(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = " and ".join(str(array.shape) for array in arrays.values())
        raise ValueError(f"{' and '.join(arrays)} must have shapes that broadcast, not {shapes}") from None


def checked_counts(failures: ArrayLike, trials: ArrayLike) -> tuple[Numbers, Numbers]:
    """Check failures and trials, and return them as arrays of one shape."""
    k, n = broadcast(failures=checked_count("failures", failures), trials=checked_count("trials", trials))
    # If either is a float, compare both as floats: the float 1e24 is a little under the integer 10**24.
    floats = "f" in (k.dtype.kind, n.dtype.kind)
    wrong = np.asarray(_as_floats("failures", k) > _as_floats("trials", n) if floats else k > n)
    if wrong.any():
        index, place = _first(wrong)
        raise ValueError(f"failures must not exceed trials, but {k[index]} is more than {n[index]}{place}")
    return k, n


def checked_rate(name: str, value: ArrayLike) -> Floats:
    rates = _as_floats(name, _as_numbers(name, value))
    wrong = np.asarray(~((rates > 0) & (rates < 1)))
    if wrong.any():
        index, place = _first(wrong)
        raise ValueError(f"{name} must be above 0 and below 1, not {rates[index]}{place}")
    return rates


def delta_of(confidence: float) -> float:
    """Return 1 - confidence. It is subtracted in decimal: in binary, twelve nines would keep four digits."""
    if not (_is_number(type(confidence)) and confidence == confidence and 0 < confidence < 1):
        raise ValueError(f"confidence must be above 0 and below 1, such as 0.95, not {confidence!r}")
    if float(confidence) == 1:
        raise ValueError(f"confidence is too near 1 for a double to tell them apart: {confidence}")
    return float(1 - Decimal(repr(float(confidence))))


def checked_tail(confidence: float, method: str, one_sided: bool, burst: int) -> float:
    """Check that the options fit together, and return the chance that one limit may be wrong.

    It is at most 1/2: past that, a lower limit could lie above the upper one.
    """
    delta = delta_of(confidence)
    if not isinstance(method, str) or method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    if not isinstance(one_sided, bool | np.bool_):
        raise ValueError(f"one_sided must be True or False, not {one_sided!r}")
    if not (_is_number(type(burst)) and burst == burst and 1 <= burst <= 10**24 and burst % 1 == 0):
        raise ValueError(f"burst must be a whole number of trials from 1 to 1e24, not {burst!r}")
    if burst > 1 and method not in BURST_METHODS:
        raise ValueError(
            f"burst needs the method {' or '.join(BURST_METHODS)}: {method} assumes independent trials"
        )
    tail = min(delta, 0.5) if one_sided else delta / 2
    if method == "empirical" and tail not in TUNED_THETAS:
        raise ValueError(
            "confidence must be 0.95, 0.99 or 0.999 for the method empirical (0.975, 0.995 or 0.9995 when "
            f"one-sided), not {confidence}: the paper tunes no other. The method explicit takes any"
        )
    return tail
