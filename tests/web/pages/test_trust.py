"""What the pages say about dirty and missing data."""

import re
from dataclasses import replace
from html import unescape

import pytest

from rarewatch.monitoring.readings import Rejection, RejectReason
from tests.builders import START, readings
from tests.web.dirty import crowded, dirty_counters, late_events, silent_feed
from tests.web.pages.test_pages import headline, text_of


def trust(site, path):
    section = re.search(r'<section id="trust">.*?</section>', site.get(path).text, re.S)[0]
    return " ".join(unescape(re.sub(r"<[^>]*>", "", section)).split())


def listed(site, path):
    return sorted(re.findall(r"<bdi>(.*?)</bdi>", site.get(path).text))


@pytest.mark.parametrize(
    ("link", "says"),
    [
        ("clean", "No restart, skipped increase or rejected row is on record for this series."),
        ("dipped", "1 skipped increase fell The counter fell, and no restart or wrap explained it."),
        ("rebooted", "1 restart The counter restarted."),
        ("null", "2 rejected rows null A count was NULL. last "),
        ("stuck", "Stale series The counter fell"),
    ],
)
def test_a_series_page_has_its_own_incidents_and_no_others(site, link, says):
    dirty_counters(site)
    text = trust(site, f"/monitors/counters/series?link={link}")
    assert says in text
    assert ("on record" in text, "The counter restarted" in text) == (link == "clean", link == "rebooted")
    assert ("Counting has gone on since." in text) == (link == "dipped")


def test_an_incident_has_the_time_at_which_it_last_happened(site):
    dirty_counters(site)
    assert 'title="2026-01-01 00:01:30 UTC">last ' in site.get("/monitors/counters/series?link=null").text


def test_a_monitors_page_adds_incidents_up_and_links_to_their_series(site):
    dirty_counters(site)
    text = trust(site, "/monitors/counters")
    for says in ("4 of 5 series affected", "4 skipped increases fell", "in 2 series", "1 stale series"):
        assert says in text
    links = re.findall(r'href="(\?incident=[^#]*)#', site.get("/monitors/counters").text)
    assert {link: listed(site, f"/monitors/counters{link}") for link in links} == {
        "?incident=any": ["dipped", "null", "rebooted", "stuck"],
        "?incident=skipped.fell": ["dipped", "stuck"],
        "?incident=restart": ["rebooted"],
        "?incident=rejected.null": ["null"],
    }
    assert "link=null counters · 1h · rejected rows" in text_of(site, "/")
    assert "The counter fell" in text_of(site, "/?show=stale")
    assert "Choose from any, restart" in text_of(site, "/?incident=dirty", 400)


def test_late_rows_show_with_the_lag_that_would_fit(site):
    late_events(site)
    for path in ("/monitors/late", "/monitors/late/series?link=slow"):
        text = trust(site, path)
        assert "300 late failures" in text and "10,000 late trials" in text
        assert re.search(r"lag: \d+m would wait for them", text)
    assert "No late row or rejected row is on record" in trust(site, "/monitors/late/series?link=prompt")


def test_without_a_recount_no_page_claims_that_no_row_was_late(site):
    silent_feed(site)
    text = trust(site, "/monitors/silent")
    assert "No rejected row is on record" in text and "recount is off" in text


def test_a_rejected_row_of_no_series_is_not_called_none(site):
    nameless = Rejection(None, RejectReason.LABEL_TOO_LONG, "a label is too long")
    site.show(replace(readings({"a": (0, 10**6)}), rejected=[nameless]))
    site.publish(site.benches["links"].poll(START + 30, {"a": (0, 10**6)}))
    text = trust(site, "/monitors/links")
    assert "1 rejected row label_too_long" in text and "on record" not in text


def test_a_series_that_vanished_says_so(site):
    bench = site.bench(kind="snapshot", gone_after=3600.0)
    for poll in range(6):
        site.publish(bench.poll(START + 30 * poll, dict.fromkeys("a" if poll else "ab", (0, 10**6))))
    assert "The query no longer returns it." in trust(site, "/monitors/links/series?link=b")


def test_a_silent_feed_never_looks_healthy(site):
    site.show({"a": (0, 10**6)}, name="fine")
    assert silent_feed(site).windows[0].verdict.tolist() == [0]
    assert headline(site) == "1 feed silent"
    assert "2 monitors, 1 silent" in text_of(site, "/") and "silent · 1d · feed silent" in text_of(site, "/")
    assert re.search("silent 1 compliant silent no trials for 1h fine ", text_of(site, "/monitors"))
    for path in ("/monitors/silent", "/monitors/silent/series?link=a"):
        assert "The feed is silent." in text_of(site, path) and "Silent feed" in trust(site, path)


def test_series_left_out_never_look_healthy(site):
    site.show({"a": (0, 10**6)}, name="a-fine-one")
    crowded(site)
    assert headline(site) == "3 series left out"
    assert "crowded 2 compliant over max_series 3 series left out a-fine-one" in text_of(site, "/monitors")
    assert "3 series left out New series found no room under max_series (2)" in trust(
        site, "/monitors/crowded"
    )
    assert "link=Trunk and link=trunk differ only in letter case" in trust(site, "/monitors/crowded")


def test_labels_in_advice_stay_text(site):
    bench = site.bench(kind="events", backfill=30.0)
    site.publish(bench.poll(START, dict.fromkeys(("`<b>`", "`<B>`"), (0, 10))))
    page = site.get("/monitors/links").text
    assert "<code>&lt;b&gt;</code>" in page and "<b>" not in page.lower()


@pytest.mark.parametrize(
    ("monitor", "says", "lacks"),
    [
        ({}, "no max_rate; failures that read 2^16-1, 2^31-1, 2^32-1, 2^63-1 or 2^64-1 are", "Silence"),
        ({"wrap": 32, "max_rate": 1e11}, "wrap at 32 bits; gain at most 1e11 trials a second", "Late rows"),
        ({"ceilings": (255,)}, "failures that read 255 are rejected", "2^"),
        ({"ceilings": ()}, "no ceiling", "rejected"),
        ({"gone_after": 600.0}, "at most 250,000; one that vanishes has gone after 10m", "not before"),
        ({"kind": "snapshot"}, "has gone after 1m30s, but not before 1h if its breach", "Counters"),
        ({"kind": "snapshot", "silent_after": float("inf")}, "never called silent", "Late rows"),
        ({"kind": "events", "recount": 3600.0}, "a recount finds rows up to 1h late", "Counters"),
        ({"kind": "events", "silent_after": 7200.0}, "silent after 2h without trials", "habits"),
    ],
)
def test_settings_show_where_they_apply(site, monitor, says, lacks):
    site.publish(site.bench(**monitor).poll(START, {"a": (0, 10)}))
    settings = text_of(site, "/monitors/links").partition("How it is watched")[2]
    assert says in settings and lacks not in settings


def test_a_series_page_says_why_its_upper_limit_is_wide_and_what_to_do(site):
    bad = Rejection(("a",), RejectReason.FRACTIONAL, "link=a: failures is 0.5", most_failures=5000)
    site.show(replace(readings({"a": (0, 10**6)}), rejected=[bad]))
    text = text_of(site, "/monitors/links/series?link=a")
    assert "Undecided" in text and "Rejected rows may have held up to 5,000 more failures" in text
    assert "Mend the rejected rows" in text and "guaranteed none" in text
