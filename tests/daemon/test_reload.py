import psutil
import pytest

from tests.links import QUERY
from tests.servers.daemon import write_config
from tests.servers.process import wait_until

RELOAD_OK = "rarewatch_config_last_reload_successful"


def test_a_reload_takes_a_new_threshold_and_keeps_the_history(links, daemon):
    links.set("a", 0, 0)
    watcher = daemon("run", links.config("counter"))
    links.set("a", 50, 1000)
    watcher.wait_for("rarewatch_verdict", 2)
    links.config("counter", threshold=0.5, windows=["1h", "1d"])
    watcher.reload()
    watcher.wait_for("rarewatch_verdict", 0, window="1d")
    assert [sample.value for sample in watcher.samples("rarewatch_trials")] == [1000, 1000]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"treshold": 1}, "did you mean"),
        ({"top": {"state": "other.db"}}, "`state` cannot change in a reload"),
        ({"url": "nosuchdb://host/db", "threshold": 0.5}, "no driver for nosuchdb"),
        ({"top": {"notify": [{"apprise": "nosuch://x"}]}, "threshold": 0.5}, "pprise"),
    ],
)
def test_a_bad_file_leaves_the_old_settings_running(links, daemon, change, message):
    links.set("a", 0, 1)
    watcher = daemon("run", links.config())
    links.config(**change)
    watcher.reload()
    watcher.wait_for(RELOAD_OK, 0)
    assert message in watcher.output()
    links.set("a", 0, 2)
    watcher.wait_for("rarewatch_trials", 2)
    assert watcher.value("rarewatch_threshold") == 0.001
    links.config()
    watcher.reload()
    watcher.wait_for(RELOAD_OK, 1)


def test_a_removed_monitor_leaves_and_ends_its_alerts(links, daemon, webhook, tmp_path):
    links.set("a", 50, 100)
    monitor = {
        "kind": "snapshot",
        "query": QUERY,
        "every": "1s",
        "threshold": 0.01,
        "alerts": [{"when": "breach"}],
    }
    notify = [{"webhook": webhook.url}]
    watcher = daemon(
        "run", write_config(tmp_path / "c.yaml", links.database.url, monitor, name="old", notify=notify)
    )
    write_config(tmp_path / "c.yaml", links.database.url, monitor, name="new", notify=notify)
    watcher.reload()
    wait_until(lambda: webhook.alerts("resolved", monitor="old") and webhook.alerts("firing", monitor="new"))
    assert 'monitor="old"' not in watcher.get("/metrics").text


def test_changing_the_labels_starts_afresh_and_the_log_says_so(links, daemon):
    links.set("a", 0, 0)
    watcher = daemon("run", links.config("counter"))
    links.set("a", 0, 10)
    watcher.wait_for("rarewatch_trials", 10)
    links.config("counter", labels=[])
    watcher.reload()
    watcher.wait_for("rarewatch_trials", 0)
    assert "starts afresh" in watcher.output()


def test_200_reloads_during_polls_lose_nothing_and_leak_nothing(postgres_links, daemon, webhook):
    links = postgres_links
    links.set("a", 0, 0)

    def config(number):
        top = {"notify": [{"webhook": f"{webhook.url}/{number}"}]}
        return links.config(
            "counter", threshold=f"{number + 1}e-4", source={"timeout": f"{10 + number}s"}, top=top
        )

    watcher = daemon("run", config(0))
    process, usage = psutil.Process(watcher.child.pid), {}
    for number in range(1, 201):
        links.set("a", number, 10 * number)
        config(number)
        watcher.reload()
        wait_until(lambda n=number: watcher.output().count("settings reloaded") == n)
        if number in (50, 200):
            watcher.wait_for_polls()
            usage[number] = (process.num_threads(), process.num_fds(), process.memory_info().rss >> 20)
    assert (watcher.value("rarewatch_failures"), watcher.value("rarewatch_trials")) == (200, 2000)
    assert "Traceback" not in watcher.output()
    for before, after, slack in zip(usage[50], usage[200], (4, 6, 10), strict=True):
        assert after <= before + slack, usage
