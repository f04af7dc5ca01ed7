"""An alert, as monitoring decides it and as receivers are told of it."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Literal, NamedTuple


class EndReason(StrEnum):
    """Why a firing alert ended. The values are stored and sent, so they must never change."""

    NOW_COMPLIANT = "now compliant"
    EVIDENCE_AGED_OUT = "the evidence aged out"
    NO_LONGER_PROVEN = "no longer proven"
    PERIOD_ENDED = "the period ended"
    SURGE_OVER = "the surge is over"
    DATA_IS_BACK = "data is back"
    NO_LONGER_TRUE = "no longer true"
    OVERFLOW_EMPTY = "no more overflow"
    SERIES_GONE = "series gone"
    SETTINGS_CHANGED = "the settings changed"


class AlertGroup(NamedTuple):
    """What the alerts of a flood have in common. They are queued and counted by it."""

    monitor: str
    alertname: str
    window: str
    severity: str
    state: str
    reason: EndReason | None


@dataclass(frozen=True, slots=True)
class Alert:
    """One alert in one state."""

    labels: Mapping[str, str]
    """The identity: `alertname`, `monitor`, `severity`, `window` if it has one, the rule's labels and
    the series'. No value is empty."""
    annotations: Mapping[str, str]
    """`summary`, the monitor's `description` if any, the rule's own, and `reason` once resolved."""
    state: Literal["pending", "firing", "resolved", "overflow"]
    """`overflow` is an alert that fires beyond its rule's `limit`. It is shown, but never sent."""
    started_at: float
    """When it fired; while pending, when its condition came true."""
    page: str
    """The status page that explains it, relative to the external URL."""
    ended_at: float | None = None
    reason: EndReason | None = None

    @property
    def group(self) -> AlertGroup:
        get = self.labels.get
        names = get("monitor", ""), get("alertname", ""), get("window", ""), get("severity", "")
        return AlertGroup(*names, self.state, self.reason)

    @property
    def fingerprint(self) -> str:
        text = "".join([f"{name}={len(value)}:{value}" for name, value in sorted(self.labels.items())])
        return hashlib.blake2b(text.encode(), digest_size=8).hexdigest()
