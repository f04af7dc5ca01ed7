"""The column types that round large counts, so that one more failure does not show."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CoarseType:
    """A floating-point column type, with the count from which it rounds."""

    name: str
    rounds_from: int
    cast: str = "CAST(x AS bigint)"
    """How to make a whole number of `x` in this database."""
    stored_exactly_below: int = 0
    """Set if the database holds more digits than it sends. Below this count, a cast brings them out."""

    def cure(self, count: float) -> str:
        """Say how to get a count of this size exactly."""
        if count < self.stored_exactly_below:
            return (
                f"select it as {self.cast}, which is exact below {self.stored_exactly_below:,}; "
                "for higher counts, store it as BIGINT"
            )
        return (
            f"store it as BIGINT, or if the query computes it, write {self.cast} around each input; "
            "a cast of the result cannot bring the lost digits back"
        )


SINGLE_ROUNDS_FROM = 2**24
DOUBLE = CoarseType("a double", 2**53)
"""Every driver gives a double as a Python float, so this type is known without asking the database."""
