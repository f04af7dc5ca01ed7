"""`when: unproven`: the upper limit is over the threshold."""

import numpy as np

from rarewatch.monitoring.alerts.alert import EndReason
from rarewatch.monitoring.alerts.conditions.base import Condition, GoodPoll, Judgement
from rarewatch.monitoring.alerts.wording import window_alert_sentence
from rarewatch.monitoring.deadlines import ROUNDING, Deadlines
from rarewatch.monitoring.series.counts import Floats, Indexes
from rarewatch.monitoring.snapshot import ActiveAlerts, Snapshot
from rarewatch.monitoring.verdicts import Verdicts
from rarewatch.settings import GROWING_WINDOWS, Window
from rarewatch.stats.verdict import Verdict


class Unproven(Condition):
    """Holds while a window cannot show compliance. On a rolling window it waits until that has filled."""

    config_keys = ("window", "limit")

    @staticmethod
    def is_default(window: Window | None) -> bool:
        """A growing window starts each period with no evidence, so it would fire each time."""
        return window is not None and window.name not in GROWING_WINDOWS

    def judge(self, poll: GoodPoll) -> Judgement:
        window = poll.verdicts.window(self.rule.window)
        is_full = window.watched >= (window.window.length or 0) - ROUNDING
        return self._judge_series(poll, window.verdict != Verdict.COMPLIANT, may_start=is_full)

    def end_reason(self, poll: GoodPoll, row: int) -> EndReason:
        return EndReason.SERIES_GONE if poll.series.gone[row] else EndReason.NOW_COMPLIANT

    def badness(self, poll: GoodPoll, rows: Indexes) -> Floats:
        """Series with evidence of failures come first, and then those that are furthest from a proof."""
        window = poll.verdicts.window(self.rule.window)
        lower = window.lower[rows]
        return np.where(lower > 0, 1 + lower / poll.verdicts.threshold[rows], window.upper[rows])

    @staticmethod
    def describe(snapshot: Snapshot, alerts: ActiveAlerts, position: int) -> str:
        return window_alert_sentence(snapshot, alerts, position, (Verdict.UNDECIDED, Verdict.BREACHED))

    def deadlines(self, verdicts: Verdicts) -> Deadlines:
        yield from super().deadlines(verdicts)
        window = verdicts.window(self.rule.window)
        to_fill = (window.window.length or 0) - window.watched[verdicts.present & ~verdicts.stale]
        yield verdicts.now + to_fill[to_fill > ROUNDING]
