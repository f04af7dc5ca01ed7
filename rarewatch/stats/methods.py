"""The methods by name. Standard library only, so that the command line can list them cheaply."""

GUARANTEED = ("explicit", "exact", "anytime")
METHODS = (*GUARANTEED, "empirical", "wilson", "normal")

BURST_METHODS = ("explicit", "anytime")
"""They rest on Chernoff's bound, which holds for independent groups as it does for independent trials."""

TUNED_THETAS = {0.025: 1 / 2, 0.005: 1 / 3, 0.0005: 1 / 5}
"""The paper's `empirical` thetas, by the chance that one limit may be wrong."""


def method_label(method: str) -> str:
    """The name as it is shown: an approximation never appears without its warning."""
    return method if method in GUARANTEED else f"{method} (not guaranteed)"
