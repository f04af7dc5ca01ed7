import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

from tests.builders import START
from tests.servers.chromium import emulate
from tests.servers.process import wait_until
from tests.web.dirty import all_dirty, dirty_counters

MARKUP = "<img src=x onerror=document.title='ran'><script>document.title='ran'</script>\"'&amp;"


def texts(browser, selector):
    """In one step, so that a refresh cannot come in between."""
    script = "return [...document.querySelectorAll(arguments[0])].map(node => node.innerText.trim())"
    return browser.execute_script(script, selector)


def click(browser, selector):
    before = browser.current_url
    browser.find_element(By.CSS_SELECTOR, selector).click()
    wait_until(lambda: browser.current_url != before and texts(browser, "footer"))


def pass_time(browser, seconds):
    browser.execute_script(
        "const real = Date.now, more = arguments[0]; Date.now = () => real() + more", seconds * 1000
    )


def is_marked_outdated(browser):
    return browser.find_element(By.CSS_SELECTOR, ".outdated").is_displayed()


@pytest.fixture
def prefixed(site):
    """The site as a reverse proxy serves it under /ops/rates/, and the paths asked for outside that."""
    strays = []

    class Proxy(BaseHTTPRequestHandler):
        def do_GET(self):
            if not self.path.startswith("/ops/rates/"):
                strays.append(self.path)
                return self.send_error(404)
            response = site.get(self.path.removeprefix("/ops/rates"))
            self.send_response(response.status_code)
            for name in ("Content-Type", "Content-Security-Policy"):
                self.send_header(name, response.headers[name])
            self.end_headers()
            return self.wfile.write(response.content)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{proxy.server_port}/ops/rates/", strays
        proxy.shutdown()


def test_an_operator_gets_from_the_overview_to_the_evidence_behind_a_prefix(site, prefixed, chromium):
    url, strays = prefixed
    site.every_kind()
    site.publish(site.benches["links"].poll(START + 180, {"bad": (500, 100_000)}))
    chromium.get(url)
    assert texts(chromium, ".series .badge") == ["breached", "stale", "undecided", "no traffic", "compliant"]

    click(chromium, ".series .name a")
    assert texts(chromium, ".sentence")[0].startswith("500 failures in 100,000 trials")
    assert chromium.find_element(By.CSS_SELECTOR, ".trend .band").size["width"] > 800
    addresses = chromium.execute_script("return [...document.links].map(link => link.href)")
    assert all(address.startswith(url) for address in addresses)
    click(chromium, ".crumbs a")
    click(chromium, ".tile.undecided")
    assert texts(chromium, ".series .name a") == ["link=thin"]
    assert strays == [] and chromium.get_log("browser") == []


def test_an_operator_gets_from_an_incident_to_the_series_that_had_it(site, chromium):
    dirty_counters(site)
    chromium.get(f"{site.url}/monitors/counters")
    click(chromium, ".trust a[href*='skipped.fell']")
    assert texts(chromium, ".series .name > a") == ["link=stuck", "link=dipped"]

    chromium.find_element(By.NAME, "q").send_keys("p")
    click(chromium, "form button")
    assert texts(chromium, ".series .name > a") == ["link=dipped"]
    click(chromium, ".series .name small a")
    assert texts(chromium, ".trust strong") == ["1 skipped increase\nfell"]


def test_search_filters_and_paging_work_together(site, chromium):
    site.show({f"{city}-{i}": (i % 2 * 9, 10) for city in ("ams", "fra") for i in range(120)})
    chromium.get(site.url)
    chromium.find_element(By.NAME, "q").send_keys("FRA")
    Select(chromium.find_element(By.NAME, "show")).select_by_value("breached")
    click(chromium, "form button")
    first = texts(chromium, ".series .name a")
    click(chromium, "[rel=next]")

    assert texts(chromium, ".pager span") == ["51 to 60 of 60"]
    assert first + texts(chromium, ".series .name a") == [f"link=fra-{i}" for i in range(1, 120, 2)]
    assert chromium.find_element(By.NAME, "q").get_property("value") == "FRA"


def test_label_text_stays_text(site, chromium):
    site.show({MARKUP: (9, 10)}, description=MARKUP)
    chromium.get(site.url)
    chromium.find_element(By.NAME, "q").send_keys(MARKUP)
    click(chromium, "form button")
    assert texts(chromium, "main img, main script") == []
    click(chromium, ".series .name a")

    assert texts(chromium, "h1") == [f"link={MARKUP}"]
    assert texts(chromium, ".summary")[0].startswith(f"link={MARKUP}: 9 failures")
    assert texts(chromium, "main img, main script") == [] and chromium.get_log("browser") == []


def test_the_policy_would_stop_markup_that_slipped_through(site, chromium):
    chromium.get(site.url)
    chromium.execute_script("document.body.insertAdjacentHTML('beforeend', arguments[0])", MARKUP)

    wait_until(
        lambda: any("Content Security Policy" in line["message"] for line in chromium.get_log("browser"))
    )
    assert chromium.title != "ran"


@pytest.mark.parametrize("width", [320, 390, 900, 1280])
def test_no_page_is_wider_than_the_screen(site, chromium, width):
    site.every_kind()
    site.show({"x" * 300: (123_456_789, 987_654_321)}, name="m" * 100, description="word" * 50)
    all_dirty(site)
    emulate(chromium, width)

    paths = ["", "alerts", "monitors", "monitors/links/series?link=thin", f"monitors/{'m' * 100}"]
    for path in (*paths, "monitors/counters?incident=skipped.failures_above_trials", "monitors/crowded"):
        chromium.get(f"{site.url}/{path}")
        assert chromium.execute_script("return document.documentElement.scrollWidth") <= width, path


@pytest.mark.parametrize("width", [390, 1280])
def test_every_bar_lines_up_with_the_scale(site, chromium, width):
    site.every_kind()
    emulate(chromium, width)
    chromium.get(site.url)

    parts = chromium.find_elements(By.CSS_SELECTOR, ".scale, .interval, .void")
    boxes = chromium.execute_script("return arguments[0].map(part => part.getBoundingClientRect())", parts)
    assert len(boxes) == 6
    assert len({(round(box["x"]), round(box["width"])) for box in boxes}) == 1


def test_both_themes_tell_the_five_statuses_apart(site, chromium):
    site.every_kind()
    backgrounds = {}
    for theme in ("light", "dark"):
        emulate(chromium, theme=theme)
        chromium.get(site.url)
        badges = chromium.find_elements(By.CSS_SELECTOR, ".series .badge")
        assert len({badge.value_of_css_property("color") for badge in badges}) == 5
        colour = chromium.find_element(By.TAG_NAME, "body").value_of_css_property("background-color")
        backgrounds[theme] = int(colour.removeprefix("rgba(").split(",")[0])
    assert backgrounds["dark"] < 50 and backgrounds["light"] > 200


def test_an_open_page_follows_the_data_and_keeps_what_was_typed(site, chromium):
    site.show({"a": (0, 10**6)})
    chromium.get(site.url)
    chromium.find_element(By.NAME, "q").send_keys("half typed")
    site.publish(site.benches["links"].poll(START + 30, {"a": (9, 10)}))
    pass_time(chromium, 10)

    wait_until(lambda: texts(chromium, ".series .badge") == ["breached"])
    assert chromium.title.startswith("1 of 1 series breached")
    assert chromium.switch_to.active_element.get_property("value") == "half typed"
    assert not is_marked_outdated(chromium)


def test_a_page_whose_daemon_has_died_stops_looking_fresh(site, chromium):
    site.show({"a": (0, 10**6)})
    chromium.get(site.url)
    assert not is_marked_outdated(chromium)
    site.server.stop()
    pass_time(chromium, 10)

    wait_until(lambda: is_marked_outdated(chromium))
    assert "grayscale" in chromium.find_element(By.TAG_NAME, "main").value_of_css_property("filter")
    assert "compliant" not in chromium.title


def test_without_its_script_a_page_ages_by_itself(site, chromium):
    chromium.execute_cdp_cmd("Network.enable", {})
    chromium.execute_cdp_cmd("Network.setBlockedURLs", {"urls": ["*.js"]})
    try:
        chromium.get(site.url)
        assert not is_marked_outdated(chromium)
        chromium.execute_script(
            "document.getAnimations().forEach(animation => animation.currentTime = 32000)"
        )
        assert is_marked_outdated(chromium)
    finally:
        chromium.execute_cdp_cmd("Network.setBlockedURLs", {"urls": []})
