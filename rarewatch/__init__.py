"""Confidence limits with guaranteed coverage for rare-event rates."""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["Interval", "__version__", "interval", "plan"]
__version__ = "0.2.0"

_MODULES = {"Interval": "limits", "interval": "limits", "plan": "planning"}

if TYPE_CHECKING:
    from rarewatch.stats.limits import Interval, interval
    from rarewatch.stats.planning import plan
else:
    # Loaded on first use, so that `rarewatch --help` does not wait for NumPy.
    def __getattr__(name):
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"rarewatch.stats.{_MODULES[name]}"), name)

    def __dir__():
        return sorted({*globals(), *__all__})
