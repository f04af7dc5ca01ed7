"""Compares monitors that were opened from a stored state with monitors that never stopped."""

from tests.builders import Bench


def play_on(story, benches, polls):
    """Play more polls of a format's story. After each, check the counts and yield the alerts of both."""
    for name, resumed in benches.items():
        unbroken = Bench(story.MONITORS[name])
        for poll in range(story.FIRST, story.LAST + 1):
            story.play(name, unbroken, poll)
        unbroken.alerts.clear()
        for poll in range(story.LAST + 1, story.LAST + 1 + polls):
            for bench in (resumed, unbroken):
                story.play(name, bench, poll)
            for window in resumed.monitor.windows:
                assert resumed.counts(window.name) == unbroken.counts(window.name), (name, poll, window.name)
            yield resumed.alerts, unbroken.alerts
