import resource
import signal
import sqlite3
from contextlib import closing, contextmanager

import pytest

from tests.servers.process import wait_until


@contextmanager
def locked_file(watcher, state):
    with closing(sqlite3.connect(state, timeout=20)) as other:
        other.execute("BEGIN EXCLUSIVE")
        yield


@contextmanager
def full_disk(watcher, state):
    """The kernel refuses to let the daemon's files grow, as it does when the disk is full."""
    size = state.with_name(state.name + "-wal").stat().st_size
    before = resource.prlimit(watcher.child.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))
    yield
    resource.prlimit(watcher.child.pid, resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("fault", [locked_file, full_disk])
def test_state_that_cannot_be_written_shows_loses_nothing_and_silences_no_alert(
    links, daemon, webhook, tmp_path, fault
):
    links.set("a", 0, 0)
    config = links.config("counter", top={"notify": [{"webhook": webhook.url}]})
    watcher = daemon("run", config)
    with fault(watcher, tmp_path / "rarewatch.db"):
        links.set("a", 50, 100)
        watcher.wait_for("rarewatch_trials", 100)
        links.set("a", 1, 20)  # a restart: only our memory now knows of the first hundred
        watcher.wait_for("rarewatch_trials", 120)
        health = watcher.get("/-/healthy")
        assert (health.status_code, "cannot use the state" in health.text) == (503, True)
        assert watcher.value("rarewatch_state_write_errors_total") > 0
        wait_until(lambda: webhook.alerts("firing", alertname="RarewatchBreach"))
    wait_until(lambda: watcher.get("/-/healthy").status_code == 200)
    watcher.stop(signal.SIGKILL)
    assert daemon("run", config).value("rarewatch_trials") == 120


def test_a_kill_during_a_short_outage_of_the_state_leaves_no_receiver_misinformed(
    links, daemon, webhook, tmp_path
):
    links.set("fires", 0, 10**6)
    links.set("ends", 50, 100)
    config = links.config(alerts=[{"when": "breach"}], top={"notify": [{"webhook": webhook.url}]})
    watcher = daemon("run", config)
    wait_until(webhook.alerts)
    with locked_file(watcher, tmp_path / "rarewatch.db"):
        links.set("fires", 50, 100)
        links.set("ends", 0, 10**6)
        watcher.wait_for("rarewatch_verdict", 0, link="ends")
        watcher.wait_for_polls(1)
        watcher.stop(signal.SIGKILL)
    links.set("fires", 0, 10**6)
    links.set("ends", 50, 100)
    daemon("run", config).wait_for_polls()
    assert {(alert["labels"]["link"], alert["status"]) for alert in webhook.alerts()} == {("ends", "firing")}


def test_an_alert_for_a_dead_receiver_survives_a_kill(links, daemon, webhook):
    links.set("a", 50, 100)
    webhook.stop()
    config = links.config(alerts=[{"when": "breach"}], top={"notify": [{"webhook": webhook.url}]})
    daemon("run", config).stop(signal.SIGKILL)
    webhook.start()
    daemon("run", config)
    assert [alert["status"] for alert in wait_until(webhook.alerts)] == ["firing"]


def test_a_second_daemon_on_the_same_file_is_refused(links, daemon, cli):
    config = links.config()
    watcher = daemon("run", config)
    with pytest.raises(AssertionError, match="in use by another rarewatch"):
        daemon("run", config)
    result = cli("once", config)
    assert (result.status, "in use by another rarewatch" in result.err) == (3, True)
    watcher.wait_for_polls()


def test_two_replicas_give_one_notification(links, daemon, alertmanager, tmp_path):
    links.set("a", 0, 10**6)
    config = links.config(alerts=[{"when": "breach"}], top={"notify": [{"alertmanager": alertmanager.url}]})
    replicas = [daemon("run", config, "--state", tmp_path / f"{name}.db") for name in "ab"]
    links.set("a", 50, 100)
    for replica in replicas:
        wait_until(lambda replica=replica: replica.value("rarewatch_delivery_sent_total"))
        replica.wait_for_polls()
    assert [alert["status"] for alert in wait_until(alertmanager.notifications)] == ["firing"]


def test_the_standby_takes_over_with_windows_and_alerts_intact(postgres_links, daemon, webhook):
    links = postgres_links
    links.set("a", 0, 0)
    config = links.config("counter", top={"state": links.database.url, "notify": [{"webhook": webhook.url}]})
    active, standby = daemon("run", config), daemon("run", config, ready=False)
    links.set("a", 50, 100)
    (fired,) = wait_until(webhook.alerts)
    assert [standby.get(f"/-/{route}").status_code for route in ("alive", "healthy", "ready")] == [
        200,
        200,
        503,
    ]
    assert (standby.value("rarewatch_standby"), standby.samples("rarewatch_trials")) == (1, [])

    active.stop(signal.SIGKILL)
    links.set("a", 70, 300)
    standby.wait_for("rarewatch_trials", 300)
    assert (standby.value("rarewatch_failures"), standby.value("rarewatch_standby")) == (70, 0)
    links.set("a", 70, 10**7)
    (ended,) = wait_until(lambda: webhook.alerts("resolved"))
    assert ended["startsAt"] == fired["startsAt"]


def test_a_daemon_that_was_taken_over_stands_by(postgres_links, daemon):
    links = postgres_links
    links.set("a", 0, 0)
    config = links.config("counter", top={"state": links.database.url})
    first, second = daemon("run", config), daemon("run", config, ready=False)
    first.child.send_signal(signal.SIGSTOP)
    try:
        links.database.execute(
            "SELECT pg_terminate_backend(pid) FROM pg_locks WHERE locktype = 'advisory'"
            " AND database = (SELECT oid FROM pg_database WHERE datname = current_database())"
        )
        links.set("a", 1, 100)
        second.wait_for("rarewatch_trials", 100)
    finally:
        first.child.send_signal(signal.SIGCONT)
    first.wait_for("rarewatch_standby", 1)
    first.wait_for("rarewatch_trials", None)
    links.set("a", 2, 200)
    second.wait_for("rarewatch_trials", 200)
    second.stop()
    first.wait_for("rarewatch_trials", 200)


def test_after_an_outage_of_the_state_the_standby_lets_the_active_one_come_back(
    postgres, links, daemon, proxy, webhook
):
    """Only the active one knows what it has counted and announced meanwhile."""
    links.set("a", 0, 0)
    line = proxy(postgres.server.port)
    config = links.config("counter", top={"state": postgres.url, "notify": [{"webhook": webhook.url}]})
    active = daemon("run", config)
    standby = daemon("run", config, "--state", postgres.url_at(line.port), ready=False)
    name, admin = postgres.database, postgres.server.admin
    line.go_silent()
    standby.wait_for("rarewatch_state_up", 0)
    admin.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
    admin.execute(f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '{name}'")
    active.wait_for("rarewatch_state_up", 0)
    links.set("a", 50, 100)
    active.wait_for("rarewatch_trials", 100)
    links.set("a", 1, 20)
    active.wait_for("rarewatch_trials", 120)

    active.child.send_signal(signal.SIGSTOP)  # so that the standby is the first to see the server again
    try:
        admin.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")
        line.recover()
        standby.wait_for("rarewatch_state_up", 1)
    finally:
        active.child.send_signal(signal.SIGCONT)
    active.wait_for("rarewatch_state_up", 1)
    assert (active.value("rarewatch_trials"), standby.value("rarewatch_standby")) == (120, 1)
    active.stop(signal.SIGKILL)
    standby.wait_for("rarewatch_trials", 120)
