"""What the rest of rarewatch needs of a source, whichever type it is.

A type of source is two classes: a `SourceType`, which the config loader uses, and a `Source`, which reads.
"""

from abc import ABC, abstractmethod
from collections.abc import Container, Iterable, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Protocol, TypeVar

from rarewatch.settings import Kind, Monitor, SourceSettings

if TYPE_CHECKING:
    from rarewatch.monitoring.readings import Key, Readings

Span = tuple[int, int]
"""The start and end of a slice of time, in Unix seconds. The start is inside it and the end is not."""
ConfigValues = Mapping[str, Any]
"""The parsed values of a source's or a monitor's config keys, with defaults filled in."""
KeyProblem = tuple[str, str]
"""A config key, and what is wrong with its value, written as `problem; cure`."""

AnySettings = TypeVar("AnySettings", bound=SourceSettings)


class Finding(NamedTuple):
    """A warning of `rarewatch check`, about something that would spoil a monitor's counts or alerts."""

    name: str
    """The same for all findings of one kind. docs/commands.md lists the names."""
    message: str
    """Whole sentences, with the cure."""


class Source(Protocol):
    """A place that monitors read counts from. Any thread may call it, and it connects when first asked.

    It must end every call within its `timeout` by itself.
    """

    @property
    def settings(self) -> SourceSettings:
        """The settings that it was opened with."""

    def read(
        self, monitor: Monitor, span: Span | None = None, keep: "Container[Key] | None" = None
    ) -> "Readings":
        """Run the monitor's query, for one slice of time if it reads slices. Raises SourceError.

        A result with more than `max_series` rows raises ResultTooLarge, unless `keep` is given. Then all the
        rows of those series are read, with up to `max_series` others, and `series_left_out` counts the rest.
        A result whose rows hold too many bytes always raises it.
        """

    def examine(
        self, monitor: Monitor, span: Span | None, now: float
    ) -> "tuple[Readings, Iterable[Finding]]":
        """Like `read`, for `rarewatch check`. Going through the findings may run further queries."""

    def complete_until(self, monitor: Monitor) -> float:
        """The Unix time up to which the source has all that was written. Infinity unless it is a standby that
        is behind, and minus infinity if it cannot tell how far. Raises SourceError.
        """

    def fetch(
        self, query: str, span: Span | None = None, max_rows: int | None = None
    ) -> tuple[list[str], list[Sequence[object]]]:
        """Run any query, and return its column names and its unchecked rows. Raises SourceError."""

    def close(self) -> None:
        """Fail the reads that are under way, and close the connections."""


class SourceType(ABC, Generic[AnySettings]):
    """One type of source: which config keys it has, how they are checked, and how it is opened.

    Loading a config imports every type, so a type imports its driver only in `open`.
    """

    settings_class: type[AnySettings]
    source_keys: tuple[str, ...]
    """Its keys in `SourceModel`. The first is required, and a source that has it is of this type."""
    monitor_keys: tuple[str, ...]
    """Its keys in `MonitorModel`. There must be one at least."""
    fixed_kind: Kind | None = None
    """The `kind` of all its monitors, or None if each monitor must give its own."""
    no_rows_hint: str
    """What `rarewatch check` tells the user to do when a query returns no rows."""
    fixed_sum_over: tuple[str, ...] = ()
    """The `sum_over` of all its monitors, if they cannot give their own."""
    renames_labels: bool = False
    """Whether a label with a reserved name is exported as `exported_NAME`, since no query can rename it."""
    refused_monitor_keys: Mapping[str, str] = MappingProxyType({})
    """Keys that monitors of other types may have and its own may not, each with the reason."""

    @property
    def required_monitor_keys(self) -> tuple[str, ...]:
        """The keys that each monitor must have. A type that offers a choice checks that choice itself."""
        return self.monitor_keys[:1] if self.fixed_kind else ("kind", self.monitor_keys[0])

    @property
    def monitor_key_choices(self) -> list[tuple[str, ...]]:
        """For editors: a monitor has all the keys of one of these groups."""
        return [self.required_monitor_keys]

    @abstractmethod
    def source_problems(self, source: ConfigValues) -> Iterable[KeyProblem]:
        """Find the mistakes in a source's keys, without contacting it."""

    @abstractmethod
    def monitor_problems(
        self, monitor: ConfigValues, kind: Kind, source: ConfigValues
    ) -> Iterable[KeyProblem]:
        """Find the mistakes in a monitor's keys, without contacting its source."""

    @abstractmethod
    def build_settings(self, name: str, source: ConfigValues, folder: Path) -> AnySettings:
        """Build a source's settings, and pass its secrets to `remember_secret`.

        This is also called for a source that has mistakes, so it must not raise. `folder` is the config
        file's folder. The values of keys that end in `_file` are absolute paths already.
        """

    @abstractmethod
    def address(self, settings: AnySettings) -> str:
        """Say which data the source reads, for `Monitor.source_address`. It must hold no secret.

        It must change when the same query could give other counts, and not when only the login changes.
        This is also called for a source that has mistakes, so it must not raise.
        """

    @abstractmethod
    def build_query(self, monitor: ConfigValues) -> str:
        """Build `Monitor.query`. It must hold all that `read` needs, so that a change to it is noticed.

        Beside the type's own keys, `monitor` has `renamed_labels`: those exported under another name.
        """

    def may_return_thresholds(self, query: str) -> bool:
        """Whether the rows of this query can bring thresholds of their own."""
        return True

    @abstractmethod
    def has_history(self, query: str, source: ConfigValues) -> bool:
        """Whether this query of a `counter` monitor reads the readings of one slice of time."""

    def query_findings(self, monitor: Monitor, settings: AnySettings) -> Iterable[Finding]:
        """Find what is doubtful in a valid query, without contacting the source."""
        return ()

    @abstractmethod
    def open(self, settings: AnySettings) -> Source:
        """Make the source, without connecting. Raises SourceError for a bad address or a missing driver."""
