"""The metrics that belong to no monitor: delivery, state, reloads, the log, the build and the process."""

import platform
from collections.abc import Callable

from prometheus_client import PROCESS_COLLECTOR, generate_latest

from rarewatch import __version__
from rarewatch.notify.delivery import TargetStatus
from rarewatch.web.daemon_status import DaemonStatus
from rarewatch.web.metrics.samples import header, label_text, sample

DELIVERY_FAMILIES: dict[str, tuple[str, Callable[[TargetStatus], float]]] = {
    "rarewatch_delivery_sent_total": (
        "Alerts that the receiver accepted, resends included.",
        lambda target: target.sent,
    ),
    "rarewatch_delivery_errors_total": ("Failed attempts to deliver.", lambda target: target.errors),
    "rarewatch_delivery_dropped_total": (
        "Alerts given up after a permanent refusal.",
        lambda target: target.dropped,
    ),
    "rarewatch_delivery_backlog": ("Alerts waiting for the receiver.", lambda target: target.backlog),
    "rarewatch_delivery_last_success_timestamp_seconds": (
        "When the receiver last accepted alerts. 0 if it has not since the start.",
        lambda target: target.last_success_at or 0,
    ),
}

DAEMON_FAMILIES: dict[str, tuple[str, Callable[[DaemonStatus], float]]] = {
    "rarewatch_standby": (
        "Whether this daemon waits for another to release their shared state.",
        lambda status: status.standby,
    ),
    "rarewatch_stopped_monitors": (
        "Monitors whose polls have stopped altogether, as in a deadlock.",
        lambda status: len(status.stopped_monitors),
    ),
    "rarewatch_state_up": ("Whether the state can be written.", lambda status: status.state_error is None),
    "rarewatch_state_write_errors_total": (
        "Failed writes to the state.",
        lambda status: status.state_write_errors,
    ),
    "rarewatch_state_written_bytes_total": (
        "Bytes of data written to the state.",
        lambda status: status.state_written_bytes,
    ),
    "rarewatch_log_lines_dropped_total": (
        "Log lines that were lost because standard error was not read in time, or could not be written.",
        lambda status: status.log_lines_dropped,
    ),
    "rarewatch_config_last_reload_successful": (
        "Whether the last attempt to load the configuration worked.",
        lambda status: status.reload_ok,
    ),
    "rarewatch_config_last_reload_success_timestamp_seconds": (
        "When the running configuration was loaded.",
        lambda status: status.reloaded_at,
    ),
}


def daemon_text(status: DaemonStatus) -> bytes:
    lines = []
    if status.targets:
        labels = [label_text({"receiver": target.name, "kind": target.kind}) for target in status.targets]
        for name, (help_, of_target) in DELIVERY_FAMILIES.items():
            lines.append(header(name, help_))
            lines += [
                sample(name, *pair) for pair in zip(labels, map(of_target, status.targets), strict=True)
            ]
    for name, (help_, of_status) in DAEMON_FAMILIES.items():
        lines += [header(name, help_), sample(name, "", of_status(status))]
    build = label_text({"version": __version__, "python_version": platform.python_version()})
    lines.append(header("rarewatch_build_info", "The versions of rarewatch and Python."))
    lines.append(sample("rarewatch_build_info", build, 1))
    return b"".join(lines)


def web_config_text(loaded: bool) -> bytes:
    name = "rarewatch_web_config_last_reload_successful"
    return header(name, "Whether the --web-config file on disk is the one in use.") + sample(name, "", loaded)


def process_text() -> bytes:
    return generate_latest(PROCESS_COLLECTOR)
