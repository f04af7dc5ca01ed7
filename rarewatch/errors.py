"""The failure that rarewatch expects and can explain."""


class RarewatchError(Exception):
    """An expected failure. Its message names the cause and the cure, and is shown without a traceback."""
