"""Simulated traffic, written to PostgreSQL both as events and as the readings of a collector."""

import random
import threading
import time
from collections import Counter
from contextlib import suppress

import psycopg

from tests.daemon.fault_run.collector import Collector

LINKS = [f"link-{number}" for number in range(6)]
NEVER_BAD = LINKS[-2:]
LATEST = 12
"""The most seconds by which a row is inserted or updated after its time."""

SCHEMA = """
CREATE TABLE events (id serial PRIMARY KEY, at timestamptz, link text, failures int, trials int);
CREATE INDEX ON events (at);
CREATE TABLE counters (link text PRIMARY KEY, failures bigint, trials bigint, epoch bigint, time float8);
"""
# The server's clock dates the rows, so a pause of this thread cannot make one later than was meant.
AGO = "statement_timestamp() - %s * interval '1 second'"
INSERT_EVENT = f"INSERT INTO events (at, link, failures, trials) VALUES ({AGO}, %s, %s, 100)"
FAIL_A_SUCCESS = (
    "UPDATE events SET failures = failures + 1"
    f" WHERE id = (SELECT id FROM events WHERE at >= {AGO} AND link = %s ORDER BY at LIMIT 1)"
)
WRITE_READING = (
    "INSERT INTO counters VALUES (%s, %s, %s, %s, %s) ON CONFLICT (link) DO UPDATE SET"
    " (failures, trials, epoch, time) = (excluded.failures, excluded.trials, excluded.epoch, excluded.time)"
)


class Traffic(threading.Thread):
    """Writes ten times a second. At first the collector's readings are clean, and nothing is counted."""

    def __init__(self, url):
        super().__init__(daemon=True)
        self._url = url
        self._chance = random.Random(1)
        self.collector = Collector(LINKS, self._chance)
        self.flowing = False
        self.bad = set()
        self.bad_links_change = True
        self.late_rows = Counter()
        self.stopped = False

    def run(self):
        while not self.stopped:
            with (
                suppress(psycopg.OperationalError),
                psycopg.connect(self._url, autocommit=True) as connection,
            ):
                while not self.stopped:
                    self._step(connection)
                    time.sleep(0.1)
            time.sleep(0.1)

    def _step(self, connection):
        if self.flowing and self.bad_links_change and self._chance.random() < 0.1:
            self.bad = self.bad ^ {self._chance.choice([link for link in LINKS if link not in NEVER_BAD])}
        for link in LINKS:
            if self.flowing:
                self._add_trials(connection, link)
            connection.execute(WRITE_READING, (link, *self.collector.read(link, time.time())))

    def _add_trials(self, connection, link):
        chance = self._chance
        failures = chance.randint(20, 40) if link in self.bad else chance.randint(0, 1)
        self.collector.count(link, failures, 100)
        late = chance.random() < 0.05
        connection.execute(INSERT_EVENT, (chance.uniform(4, LATEST) if late else 0.0, link, failures))
        self.late_rows["inserted"] += late
        if chance.random() < 0.05:
            updated = connection.execute(FAIL_A_SUCCESS, (chance.uniform(4, LATEST), link))
            self.late_rows["updated"] += updated.rowcount
