"""A mass incident through the real daemon: half of 100,000 series breach at once, on four windows.

    python -m benchmarks.incident [--runs alertmanager dead recommended] [--postgres-state]

Times are in calm polls: the daemon's CPU time for one poll of the fleet before the incident. A wait is
judged by the clock, so run this on an idle machine. Exits 1 if a target is missed.
"""

import argparse
import statistics
import sys
import tempfile
import time
from itertools import pairwise
from pathlib import Path

from benchmarks import probe
from benchmarks.incident_rig import BREACH, CANARY_EVERY, EVERY, RECOVER, WINDOWS, Rig
from rarewatch.cli.output import print_table
from tests.servers.postgres import PostgresServer
from tests.servers.process import wait_until

SHOWN_WITHIN, LONGEST_WAIT, MEMORY_UNDER, RECOMMENDED_COST = 8, 3, 2, 2
ALERTS_A_SERIES = 7
"""`breach` on the four windows, and `unproven` on the three rolling ones."""
RECOMMENDED_ALERTS = 4 * 21
"""`surge` above 5x, `breach` on 30d and month, and `unproven`, each with 20 series and one overflow."""


class Run:
    """One daemon's way through the incident, and a table of what was measured."""

    def __init__(self, rig, series):
        self.rig, self.hit, self.rows = rig, series // 2, []
        start = rig.next_poll() + EVERY
        self.calm_poll = statistics.median(rig.cpu_of_poll(start + n * EVERY) for n in range(3))
        rig.scrape()
        self.calm_peak = rig.peak_megabytes()
        assert rig.firing() == 0, "alerts fire before the incident"
        self.note("a calm poll, CPU s", f"{self.calm_poll:.2f}")
        self.note("the calm peak, MB", f"{self.calm_peak:.0f}")

    def note(self, what, figure):
        self._add([what, figure, "", "", ""])

    def judge(self, what, value, most, by_cpu=None):
        cpu = "" if by_cpu is None else f"{by_cpu:.2f}"
        self._add([what, f"{value:.2f}", cpu, f"< {most}", "met" if value < most else "MISSED"])

    def judge_wait(self, what, spans, most):
        """Judge the longest of these spans of time. The daemon's CPU time in them is shown beside it."""
        longest = max(end - start for start, end in spans)
        by_cpu = max(self.rig.cpu_between(*span) for span in sorted(spans, key=lambda s: s[0] - s[1])[:20])
        self.judge(what, longest / self.calm_poll, most, by_cpu / self.calm_poll)

    def change(self, statement):
        """Change the fleet's counts just before a poll, and return when that poll begins."""
        began = self.rig.next_poll()
        time.sleep(max(began - 0.4 - time.time(), 0))
        self.rig.database.execute(statement)
        return began

    def show(self, stage, statement, breached):
        """Make a change, and time how long the pages and then a scrape take to show it."""
        began, alerts = self.change(statement), ALERTS_A_SERIES * breached
        wait_until(lambda: self.rig.firing() == alerts, 300, f"{alerts} alerts on the pages")
        body = self.rig.scrape()
        self.judge_wait(f"{stage}: pages and metrics show it", [(began, time.time())], SHOWN_WITHIN)
        return began, lambda: self._check_metrics(body, alerts)

    def judge_others(self, stage, since):
        """Judge the other monitor's polls and pages since that time, and the memory so far."""
        until, pages = time.time(), self.rig.webhook.pages
        wait_until(lambda: max(list(pages)) > until, 300, "the other monitor's page")
        asked = sorted(at for at in list(pages) if at >= since - CANARY_EVERY)
        polls = [(min(before + CANARY_EVERY, at), at) for before, at in pairwise(asked)]
        self.judge_wait(f"{stage}: another's poll is late by", polls, LONGEST_WAIT)
        self.judge_wait(f"{stage}: another's page takes", [(at, pages[at]) for at in asked], LONGEST_WAIT)
        self.judge(f"{stage}: peak memory", self.rig.peak_megabytes() / self.calm_peak, MEMORY_UNDER)

    def _check_metrics(self, body, alerts):
        found = probe.text_of(body).count(b'alertstate="firing",monitor="fleet"')
        assert found == alerts, f"the metrics had {found} alerts, and the pages {alerts}"

    def _add(self, row):
        print(*row, file=sys.stderr)
        self.rows.append(row)


def with_alertmanager(run):
    """The default alerts go to a webhook and an Alertmanager, are repeated, and resolve."""
    rig, alerts = run.rig, ALERTS_A_SERIES * run.hit

    def wait_for_alertmanager(status, count):
        metric = f'alertmanager_alerts_received_total{{status="{status}"'
        while rig.alertmanager_count(metric) < count:
            assert time.time() < began + 900, f"Alertmanager did not get {count} {status} alerts"
            time.sleep(5)

    began, check_metrics = run.show("breach", BREACH, run.hit)
    rig.webhook.wait_for("firing", alerts)
    run.note(f"the webhook has all {alerts:,} alerts after, s", f"{time.time() - began:.0f}")
    run.judge_others("breach", began)
    check_metrics()

    began = time.time()
    wait_for_alertmanager("firing", 2.5 * alerts)
    run.judge_others("resends", began)

    began, check_metrics = run.show("resolve", RECOVER, 0)
    rig.webhook.wait_for("resolved", alerts)
    wait_for_alertmanager("resolved", 2 * alerts)
    run.judge_others("resolve", began)
    check_metrics()
    run.note("the log, without the other monitor's lines, kB", f"{_log_size(rig) / 1000:.0f}")


def with_a_dead_receiver(run):
    """One of two webhooks is down. The daemon is killed mid-flood, and the alerts end before it returns."""
    rig, alerts = run.rig, ALERTS_A_SERIES * run.hit
    began, check_metrics = run.show("breach", BREACH, run.hit)
    wait_until(lambda: len(rig.webhook.states["firing"]) > alerts // 4, 900, "a quarter of the alerts")
    run.judge_others("breach", began)
    check_metrics()

    run.note("a calm start until ready, CPU s", f"{rig.start_cpu:.1f}")
    rig.kill_and_restart()
    run.note("this restart until ready, CPU s", f"{rig.start_cpu:.1f}")
    began = time.time()
    rig.find_schedule()
    rig.webhook.wait_for("firing", alerts)
    run.judge_others("restart", began)

    began, check_metrics = run.show("resolve", RECOVER, 0)
    rig.webhook.wait_for("resolved", alerts)
    rig.dead_webhook.start().wait_for("resolved", alerts)
    run.judge_others("resolve", began)
    check_metrics()


def with_recommended_alerts(run):
    began = run.change(BREACH)
    run.judge("the incident's poll costs", run.rig.cpu_of_poll(began) / run.calm_poll, RECOMMENDED_COST)
    run.rig.webhook.wait_for("firing", RECOMMENDED_ALERTS)
    run.judge_others("breach", began)


def _log_size(rig):
    return sum(len(line) + 1 for line in rig.daemon.output().splitlines() if "asked_at=" not in line)


RUNS = {
    "alertmanager": (with_alertmanager, "alertmanager", {}),
    "dead": (with_a_dead_receiver, "dead", {}),
    "recommended": (with_recommended_alerts, "alertmanager", {"alerts": "recommended"}),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", nargs="+", choices=RUNS, default=list(RUNS))
    parser.add_argument("--series", type=int, default=100_000, help="the targets are set for the default")
    parser.add_argument("--postgres-state", action="store_true", help="in place of SQLite")
    options = parser.parse_args()
    print(f"{options.series // 2:,} of {options.series:,} series breach on {', '.join(WINDOWS)}.")
    missed = False
    with PostgresServer(max_parallel_workers_per_gather=0) as server:
        for name in options.runs:
            story, second, keys = RUNS[name]
            with (
                tempfile.TemporaryDirectory() as folder,
                Rig(server, Path(folder), options.series, second, options.postgres_state, **keys) as rig,
            ):
                rig.start()
                story(run := Run(rig, options.series))
            print()
            print_table([name, "measured", "by CPU", "goal", ""], run.rows, right=["measured", "by CPU"])
            missed |= any("MISSED" in row for row in run.rows)
    sys.exit(missed)


if __name__ == "__main__":
    main()
