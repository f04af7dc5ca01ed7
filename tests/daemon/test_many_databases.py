from tests.deploy.grafana import Dashboard
from tests.deploy.test_dashboard_queries import VERDICTS, WORST, wait_to_show
from tests.servers.postgres import PostgresServer
from tests.servers.process import wait_until
from tests.sites import Sites


def test_a_dead_and_a_hung_database_hold_their_alerts_catch_up_and_leave_the_others_alone(
    postgres, daemon, proxy, prometheus, tmp_path
):
    with PostgresServer() as doomed:
        sites, network = Sites(tmp_path), proxy(postgres.server.port)
        sites.add("good", postgres)
        sites.add("down", doomed.create_database())
        sites.add("hung", postgres.server.create_database(), network)
        running = daemon("run", sites.config(every=1, timeout="5s", stale_after="6s"))
        server = prometheus([running.url])
        wait_until(lambda: len(sites.breached(running)) == 6)
        breached = sites.breached(running)

        doomed.stop()
        network.go_silent()
        wait_until(lambda: len(running.samples("rarewatch_alerts", alertname="RarewatchStale")) == 4)
        assert sites.stale(running) == {"down", "hung"}
        up = {s.labels["source"]: s.value for s in running.samples("rarewatch_up", monitor="calls")}
        assert up == {"good": 1, "down": 0, "hung": 0}
        assert {s.labels["source"] for s in running.samples("rarewatch_verdict")} == {"good"}
        assert running.value("rarewatch_polls_total", monitor="calls", source="good", outcome="failure") == 0

        wait_to_show(Dashboard("fleet", server), ["Monitors not polling"], 4)
        wait_to_show(Dashboard("fleet", server, source="down", monitor="calls"), WORST, "Data missing")
        wait_to_show(Dashboard("fleet", server, source="good", monitor="calls"), WORST, "Breached")
        for source, word in (("good", "Compliant"), ("down", "Data missing")):
            series = Dashboard("series", server, monitor="calls", series=f'link="link-1",source="{source}"')
            wait_to_show(series, VERDICTS, word)

        doomed.start()
        network.recover()
        wait_until(lambda: not sites.stale(running))
        assert sites.events_are_exact(running)
        assert sites.breached(running) == breached
