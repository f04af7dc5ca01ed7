"""A simulated service in Kubernetes, as Prometheus would have scraped it, with its true counts."""

from collections import defaultdict

import numpy as np

FAILURES = 'http_requests_total{job="api", code=~"5.."}'
TRIALS = 'http_requests_total{job="api"}'
ROUTES = {"/search": 300.0, "/pay": 20.0, "/export": 0.02}
"""Requests to each pod between two scrapes."""


class Fleet:
    """Pods restart and are replaced. A series exists only from its first request since the pod's start.

    A pod gets no request before its first scrape, or between its last scrape and its end. No reader of
    scrapes could count those.
    """

    def __init__(self, start, scrapes, seed, pods=4, every=15, failure_rate=2e-4, lifetime=150, has_up=True):
        self.start, self.end = start, start + (scrapes + 1) * every
        self.requests = {route: [0, 0] for route in ROUTES}
        """The failures and trials of each route."""
        self.slow = 0
        """The requests that took over a second."""
        self.restarts = self.pods = 0
        self._random, self._failure_rate, self._has_up = np.random.default_rng(seed), failure_rate, has_up
        self._series = defaultdict(list)
        for _ in range(pods):
            offset, target, totals = round(self._random.uniform(0, every), 3), None, {}
            for scrape in range(scrapes):
                at, fate = round(start + offset + scrape * every, 3), self._random.random() * lifetime
                if target is None or fate < 0.5:
                    self.pods += 1
                    target, totals, age = {"job": "api", "instance": f"10.0.0.{self.pods}:80"}, {}, 0
                elif fate < 1 and age > 12:
                    self.restarts += 1
                    totals, age = {}, 0
                    if self._random.random() < 0.5:
                        self._write_up(target, at, 0)
                        continue
                    self._serve(totals)
                else:
                    self._serve(totals)
                age += 1
                self._write_up(target, at, 1)
                # Without `up`, a target shows only through its other series, so one is there from the start.
                totals.setdefault(("http_requests_total", ("code", "200"), ("route", "/search")), 0)
                for (name, *labels), total in totals.items():
                    self._series[(("__name__", name), *target.items(), *labels)].append((at, total))

    @property
    def history(self):
        return [(dict(labels), samples) for labels, samples in self._series.items()]

    @property
    def counts(self):
        return {route: tuple(pair) for route, pair in self.requests.items()}

    def _write_up(self, target, at, value):
        if self._has_up:
            self._series[(("__name__", "up"), *target.items())].append((at, value))

    def _serve(self, totals):
        def add(amount, *series):
            totals[series] = totals.get(series, 0) + amount

        served = 0
        for route, mean in ROUTES.items():
            trials = int(self._random.poisson(mean))
            failures = int(self._random.binomial(trials, self._failure_rate))
            for code, amount in (("200", trials - failures), ("500", failures)):
                if amount:
                    add(amount, "http_requests_total", ("code", code), ("route", route))
            self.requests[route][0] += failures
            self.requests[route][1] += trials
            served += trials
        slow = int(self._random.binomial(served, 1e-3))
        self.slow += slow
        add(served, "latency_seconds_count")
        for edge, amount in (("0.1", served // 2), ("1.0", served - slow), ("+Inf", served)):
            add(amount, "latency_seconds_bucket", ("le", edge))
