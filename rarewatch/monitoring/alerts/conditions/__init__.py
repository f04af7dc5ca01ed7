"""The kinds of alert."""

CONDITIONS = ("unproven", "breach", "surge", "stale")
