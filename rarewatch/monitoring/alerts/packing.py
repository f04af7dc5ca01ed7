"""Keeps a flood of alerts compressed, in a fraction of the memory and of the space in the state."""

from collections.abc import Iterable
from functools import lru_cache
from itertools import chain, groupby, islice
from typing import Any, cast

import orjson
from isal import isal_zlib

from rarewatch.monitoring.alerts.alert import Alert, AlertGroup, EndReason

FLOOD = 1000
"""More alerts than this at once are a flood."""
_PACK_SIZE = 256


def dump_alert(alert: Alert) -> bytes:
    """Return the alert as one line of JSON. The outbox stores it, so a change needs a migration."""
    fields = {
        "labels": alert.labels,
        "annotations": alert.annotations,
        "state": alert.state,
        "started_at": alert.started_at,
        "page": alert.page,
        "ended_at": alert.ended_at,
        "reason": alert.reason,
    }
    return orjson.dumps(fields, default=dict, option=orjson.OPT_SERIALIZE_NUMPY)


def load_alert(text: bytes | str) -> Alert:
    fields: dict[str, Any] = orjson.loads(text)
    fields["reason"] = fields["reason"] and EndReason(fields["reason"])
    return Alert(**fields)


class Pack:
    """Some alerts of one monitor, as compressed lines of JSON.

    Each alert has a line. The last line lists their fingerprints and groups, so that a restart is quick.
    """

    def __init__(self, data: bytes) -> None:
        self.data = data


class PackedAlert:
    """Stands for one alert of a pack, and can be read wherever an `Alert` can.

    Its `fingerprint`, `group` and `state` are at hand. Any other field is read from the pack.
    """

    __slots__ = ("fingerprint", "group", "index", "pack")

    def __init__(self, pack: Pack, index: int, fingerprint: str, group: AlertGroup) -> None:
        self.pack, self.index, self.fingerprint, self.group = pack, index, fingerprint, group

    @property
    def state(self) -> str:
        return self.group.state

    def __getattr__(self, name: str) -> Any:
        return getattr(_unpack(self.pack, self.index), name)

    def __eq__(self, other: object) -> bool:
        return _unpack(self.pack, self.index) == other


def unpacked(alert: Alert) -> Alert:
    """Return a plain alert, which `dataclasses.replace` needs."""
    return _unpack(alert.pack, alert.index) if isinstance(alert, PackedAlert) else alert


def collect_alerts(alerts: Iterable[Alert]) -> list[Alert]:
    """Return the alerts as a list. A flood is packed as it is read, so it is never in memory whole."""
    alerts = iter(alerts)
    first = list(islice(alerts, FLOOD + 1))
    if len(first) <= FLOOD:
        return first
    packed: list[Alert] = []
    for _, of_monitor in groupby(chain(first, alerts), lambda alert: alert.labels["monitor"]):
        while some := list(islice(of_monitor, _PACK_SIZE)):
            packed += _pack(some)
    return packed


def alerts_in(pack: Pack) -> list[Alert]:
    """Return the alerts of a pack. They stay packed."""
    listed, members = orjson.loads(_lines(pack)[-1])
    groups = [AlertGroup._make([*names, reason and EndReason(reason)]) for *names, reason in listed]
    alerts = [
        PackedAlert(pack, index, fingerprint, groups[group])
        for index, (fingerprint, group) in enumerate(members)
    ]
    return cast(list[Alert], alerts)


def _pack(alerts: list[Alert]) -> list[Alert]:
    groups: dict[AlertGroup, int] = {}
    members = [(alert.fingerprint, groups.setdefault(alert.group, len(groups))) for alert in alerts]
    lines = [*map(dump_alert, alerts), orjson.dumps([list(map(list, groups)), members])]
    return alerts_in(Pack(isal_zlib.compress(b"\n".join(lines), 1)))


@lru_cache(maxsize=16)
def _lines(pack: Pack) -> list[bytes]:
    return isal_zlib.decompress(pack.data).split(b"\n")


@lru_cache(maxsize=1024)
def _unpack(pack: Pack, index: int) -> Alert:
    """The cache has room for the batches that a few senders are working on."""
    return load_alert(_lines(pack)[index])
