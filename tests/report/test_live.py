"""The keys' pages, as the commands join them to the metrics port."""

import os
import re
from http.client import HTTPConnection
from urllib.parse import quote, urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect

from shiftwatch.connectors.metrics import Metrics
from shiftwatch.data.panel import Panel
from shiftwatch.report.live import Pages
from shiftwatch.report.view import View
from shiftwatch.stream.key_stats import KeyStats
from shiftwatch.stream.keyed import Keyed
from tests.report.browser import CHROMIUM, chromium
from tests.report.examples import event

pytestmark = pytest.mark.xdist_group("browser")

MARKUP = '</title><img src=x onerror="alert(1)"> &name=a#b+\udc80'


class Plant:
    def __init__(self):
        self.metrics, self.keyed = Metrics(pages=Pages("readings", zoned=True)), Keyed({})
        self.keyed.metrics, self.keyed.pages = self.metrics, self.metrics.pages
        self.start = np.datetime64("2025-03-03T00:00")
        self.rng = np.random.default_rng(0)

    def send(self, key, rows, flow=32.0, names=("flow", "pressure")):
        first = self.keyed.feeds[key].monitor.rows if key in self.keyed.feeds else 0
        values = self.rng.normal(size=(rows, len(names))) + np.eye(len(names))[0] * flow
        times = self.start + np.arange(first, first + rows)
        self.keyed.update_many({key: slice(None)}, Panel(values, names, times))

    def get(self, path, method="GET", **headers):
        connection = HTTPConnection(urlsplit(self.url).netloc, timeout=30)
        connection.request(method, path, headers=headers)
        with connection.getresponse() as answer:
            return answer.status, answer.read().decode()


@pytest.fixture
def plant():
    plant = Plant()
    for key in ("fan", "pump-1", "pump-2"):
        plant.send(key, 400)
    plant.send("pump-2", 100, flow=20)
    with plant.metrics.serving(0) as url:
        plant.url = url.removesuffix("/metrics")
        yield plant


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("Chromium is not installed")
    with chromium() as browser:
        yield browser


@pytest.fixture
def tab(browser, plant):
    """Its clock can be moved on. A script error, a refusal by the policy or a request elsewhere fails."""
    tab, faults = browser.new_page(), []
    tab.clock.install()
    tab.on("pageerror", lambda error: faults.append(error.stack))
    tab.on("console", lambda message: "Failed to load" in message.text or faults.append(message.text))
    tab.on("request", lambda request: request.url.startswith(plant.url) or faults.append(request.url))
    yield tab
    tab.close()
    assert faults == []


def visit(tab, url):
    tab.goto(url)
    expect(tab.locator("#pulse")).to_contain_text("Live")


def test_pages_are_off_unless_asked_for():
    plant = Plant()
    with Metrics().serving(0) as plant.url:
        assert [plant.get(path)[0] for path in ("/keys", "/key?name=a")] == [404, 404]
        assert "shiftwatch_pages 0.0" in plant.get("/metrics")[1]


def test_a_key_is_here_unknown_or_moved(plant):
    assert [plant.get(f"/key{query}")[0] for query in ("?name=fan", "?name=x", "", "?name=%ff")] == [
        200,
        404,
        404,
        404,
    ]
    plant.metrics.forget("fan", moved=True)
    plant.metrics.forget("pump-1")
    status, page = plant.get("/key?name=fan")
    assert (status, "moved to another member" in page) == (410, True)
    assert plant.get("/key?name=pump-1")[0] == 404
    plant.send("fan", 10)
    assert "10 rows of 2 channels" in plant.get("/key?name=fan")[1]


def test_it_only_reads_and_only_for_this_machines_names(plant):
    assert plant.get("/keys", "POST")[0] == 501
    assert [plant.get("/keys", Host=host)[0] for host in ("localhost:1", "[::1]:1", "site.test")] == [
        200,
        200,
        403,
    ]
    assert plant.get("/metrics", Host="site.test")[0] == 200


def test_the_change_stays_in_view_when_its_rows_are_long_past(plant):
    assert "Around the latest change" not in plant.get("/key?name=pump-2")[1]
    plant.send("pump-2", 3000, flow=20)
    assert re.findall("<h2>(.*?)</h2>", plant.get("/key?name=pump-2")[1]) == [
        "Around the latest change",
        "Latest rows",
    ]


def test_after_a_restart_the_saved_change_is_shown_without_rows(plant):
    plant.metrics.keys["old"] = KeyStats.restored(plant.metrics.keys["pump-2"].saved())
    page = plant.get("/key?name=old")[1]
    assert re.findall("<h2>(.*?)</h2>", page) == ["No rows to draw", "Earlier: 1 change"]
    assert re.search(r"flow: level, 3\d\.\d → [12]\d\.\d", page)


def test_the_picture_of_a_recent_change_is_saved_and_outlives_further_restarts(plant):
    pages, names = plant.metrics.pages, tuple(f"c{j}" for j in range(8))
    assert pages.saved("pump-2", plant.metrics.keys["pump-2"]) is None, "no alert links to an old change"
    plant.start = np.datetime64("now", "m") - 500
    plant.send("wide", 400, names=names[::-1])
    plant.send("wide", 2000, flow=20, names=names[::-1])
    stats = KeyStats.restored(plant.metrics.keys["wide"].saved())
    for _ in range(2):
        saved, pages = pages.saved("wide", stats), Pages(zoned=True)
        pages.restore("wide", saved)
    page = pages.key_page("wide", stats, has_moved=False)
    assert re.findall("<h2>(.*?)</h2>", page) == ["Around the latest change"]
    assert f"{plant.start + 400}:00 UTC".replace("T", " ", 1) in page
    view = View.from_bytes(saved)
    level = view.points.low[:, view.channels.names.index("c7")]
    assert [level[:100].mean(), level[-100:].mean()] == pytest.approx([32, 20], abs=0.5)
    assert len(saved) < 40_000


def test_keys_that_changed_together_are_grouped_and_the_rest_sorted_by_severity(plant):
    for n, key in enumerate([*(f"web-{n}" for n in range(12)), "severe", "mild"]):
        plant.metrics.keys[key] = KeyStats()
        severity = {"severe": 7.0, "mild": 1.5}.get(key, n)
        plant.metrics.keys[key].note(event(9, (key.split("-")[0],), "alarm", severity=severity))
    page = plant.get("/keys")[1]
    assert re.findall("<h2>(.*?)</h2>", page) == [
        "12 of 17 keys changed together: level of web up",
        "5 other keys",
    ]
    listed = re.findall(r'name=([\w-]+)"', page)
    assert listed == [*(f"web-{n}" for n in range(11, 1, -1)), "severe", "mild", "pump-2", "fan", "pump-1"]
    assert "name=web-0" in plant.get("/keys?q=web-0")[1]


def test_keys_come_latest_alarm_first_can_be_searched_and_lead_to_their_pictures(plant, tab):
    visit(tab, f"{plant.url}/keys")
    expect(tab.locator("td a")).to_have_text(["pump-2", "fan", "pump-1"])
    tab.get_by_label("Find a key").fill("PUMP")
    expect(tab.locator("td a")).to_have_text(["pump-2", "pump-1"])
    plant.send("pump-1", 100, flow=50)
    tab.clock.fast_forward(6000)
    expect(tab.locator("td a")).to_have_text(["pump-1", "pump-2"])
    tab.get_by_text("pump-2").click()
    expect(tab.locator(".caption b")).to_have_text(["flow", "pressure", "alarm score"])
    expect(tab.locator("tbody")).to_contain_text("2025-03-03 06:40:00 UTC")
    expect(tab.locator(".legend")).to_contain_text("usual")
    plant.send("pump-2", 100)
    tab.clock.fast_forward(6000)
    expect(tab.locator("header")).to_contain_text("Returned.")
    expect(tab.locator("tbody")).to_contain_text("back to 0")
    expect(tab.locator(".legend")).to_contain_text("return")


def test_a_picture_refreshes_but_not_while_zoomed_and_says_when_it_is_stale(plant, tab):
    plant.send("wide", 200, names=tuple(f"c{j}" for j in range(12)))
    visit(tab, f"{plant.url}/key?name=wide")
    status, pulse = tab.locator(".timeline > .status"), tab.locator("#pulse")
    tab.get_by_label("Find a channel").fill("c11")
    tab.get_by_label("Zoom in").click()
    plant.send("wide", 50, names=tuple(f"c{j}" for j in range(12)))
    tab.clock.fast_forward(6000)
    expect(pulse).to_contain_text("Paused")
    tab.get_by_label("Show all rows").click()
    expect(status).to_contain_text("Rows 0 to 199")
    tab.clock.fast_forward(6000)
    expect(status).to_contain_text("Rows 0 to 249")
    expect(tab.locator(".caption b:visible")).to_have_text(["c11", "alarm score"])
    tab.route("**/key*", lambda route: route.abort())
    tab.clock.fast_forward(6000)
    expect(pulse).to_contain_text("Not updating")


def test_users_text_stays_text(plant, tab):
    plant.send(MARKUP, 400, names=(MARKUP, "b"))
    plant.send(MARKUP, 100, flow=0, names=(MARKUP, "b"))
    shown = MARKUP.replace("\udc80", r"\udc80")
    visit(tab, f"{plant.url}/keys?q={quote(MARKUP[:-1])}")
    expect(tab.get_by_label("Find a key")).to_have_value(MARKUP[:-1])
    assert tab.locator("img").count() == 0
    tab.locator("td a").click()
    expect(tab.locator(".caption b").first).to_have_text(shown)
    expect(tab.locator("h1")).to_have_text(shown)
    assert tab.locator("img").count() == 0
    visit(tab, f"{plant.url}/key?name=x{quote(shown)}")
    expect(tab.locator("h1")).to_have_text(f"x{shown}")


def test_a_page_shades_the_warm_up_and_marks_a_spike_that_was_passed_over(plant, tab):
    plant.send("fan", 1, flow=500)
    plant.send("fan", 100)
    visit(tab, f"{plant.url}/key?name=fan")
    expect(tab.locator(".legend")).to_contain_text("passed overwarm-up")
    expect(tab.locator(".note")).to_contain_text("passed over: a spike")
