from pathlib import Path

ROOT = Path(__file__).parents[2]
EVENTS_QUERY = "SELECT 1 WHERE ts >= :start_epoch AND ts < :end_epoch"


def config(top="", db="url: sqlite:///d.db", **changes):
    """A good config with the monitor `m` on line 4, and its keys from line 5: changed ones come first.

    None leaves a key out.
    """
    usual = {"source": "db", "kind": "counter", "query": "SELECT 1", "labels": "[link]", "threshold": "1e-3"}
    keys = changes | {key: value for key, value in usual.items() if key not in changes}
    lines = "".join(f"    {key}: {value}\n" for key, value in keys.items() if value is not None)
    return f"sources:\n  db: {{{db}}}\nmonitors:\n  m:\n{lines}{top}\n"


def receiver(entry):
    """The entry is on line 11."""
    return config(f"notify:\n  - {{{entry}}}")


def alerts(*entries, **changes):
    """The first entry is on line 6."""
    return config(alerts="".join(f"\n      - {{{entry}}}" for entry in entries), **changes)
