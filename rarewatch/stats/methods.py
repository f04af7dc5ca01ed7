"""The methods by name. Standard library only, so that the command line can list them cheaply."""

GUARANTEED = ("explicit", "exact", "anytime")
METHODS = (*GUARANTEED, "empirical", "wilson", "normal")

BURST_METHODS = ("explicit", "anytime")
"""The methods that allow `burst`. They rest on Chernoff's bound, which also holds for independent groups."""

TUNED_THETAS = {0.025: 1 / 2, 0.005: 1 / 3, 0.0005: 1 / 5}
"""The paper's `empirical` thetas, by the chance that one limit may be wrong."""


def method_label(method: str) -> str:
    """Return the name to show, with a warning if the method is only an approximation."""
    return method if method in GUARANTEED else f"{method} (not guaranteed)"
