import os
import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from playwright.sync_api import expect

from shiftwatch.data.panel import Panel
from shiftwatch.report.describe import describe
from shiftwatch.report.page import write_report
from shiftwatch.report.recording import Recording
from shiftwatch.report.silences import Silences
from tests.report.browser import CHROMIUM, chromium, load
from tests.report.examples import MAKERS, NAMES, SHOWN, event, example, feed, recorded, segmented

pytestmark = pytest.mark.xdist_group("browser")

# The pixels of each visible canvas that have a colour: grid lines and labels are grey.
COLOURED = """() => [...document.querySelectorAll('canvas[role=img]')].filter(c => c.clientWidth).map(c => {
    const copy = new OffscreenCanvas(c.width, c.height).getContext('2d');
    copy.drawImage(c, 0, 0);
    const {data} = copy.getImageData(0, 0, c.width, c.height);
    let count = 0;
    for (let k = 0; k < data.length; k += 4) count += data[k + 3] > 40 && (data[k] - data[k + 2]) ** 2 > 1600;
    return count;
})"""


@pytest.fixture(scope="module")
def tab():
    if CHROMIUM is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("Chromium is not installed")
    with chromium() as browser:
        yield browser.new_page(offline=True)


@pytest.fixture
def show(tab, tmp_path):
    """Opens a result's page. Any console message, script error or further request fails the test."""
    faults, path = [], tmp_path / "report.html"
    listeners = {
        "console": lambda message: faults.append(message.text),
        "pageerror": lambda error: faults.append(error.stack),
        "request": lambda request: request.url == path.as_uri() or faults.append(request.url),
    }

    def show(result):
        write_report(result, path)
        tab.set_viewport_size({"width": 1100, "height": 900})
        load(tab, path)
        return tab

    for name, listener in listeners.items():
        tab.on(name, listener)
    yield show
    for name, listener in listeners.items():
        tab.remove_listener(name, listener)
    assert faults == []


def rows_in_view(page):
    ends = re.match(r"Rows ([\d,]+) to ([\d,]+)", page.locator(".timeline > .status").first.inner_text())
    return tuple(int(end.replace(",", "")) for end in ends.groups())


def point(page, across, down=0.5):
    """A place in the first chart, as shares of its size."""
    box = page.locator("canvas").first.bounding_box()
    return box["x"] + across * box["width"], box["y"] + down * box["height"]


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end)
    page.mouse.up()


def channels(page):
    return page.locator(".plots > .strip:visible b").all_inner_texts()


@pytest.mark.parametrize("kind", MAKERS)
def test_each_kind_is_drawn_with_names_as_text_and_fits_a_phone(show, kind):
    page = show(example(kind))
    coloured = page.evaluate(COLOURED)
    if kind in ("network", "regimes"):
        assert page.locator("svg .edge").count() >= 6
    else:
        assert coloured[0] > 200
    assert SHOWN[1] in page.locator("main").inner_text()
    assert page.locator("img").count() == 0
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_zoom_by_drag_buttons_wheel_and_table(show):
    page = show(example("segment"))
    whole = page.evaluate(COLOURED)
    assert rows_in_view(page) == (0, 599)
    drag(page, point(page, 0.75), point(page, 0.5))
    first, last = rows_in_view(page)
    assert (first, last) == pytest.approx((285, 444), abs=3)
    assert all(now != before for now, before in zip(page.evaluate(COLOURED)[:4], whole, strict=False))
    page.get_by_label("Zoom in").click()
    assert rows_in_view(page) == pytest.approx((first + 40, last - 40), abs=2)
    page.get_by_label("Earlier").click()
    assert rows_in_view(page) == pytest.approx((first, last - 80), abs=2)
    page.mouse.dblclick(*point(page, 0.5))
    assert rows_in_view(page) == (0, 599)
    page.keyboard.down("Control")
    page.mouse.wheel(0, -100)
    page.keyboard.up("Control")
    expect(page.get_by_label("Show all rows")).to_be_enabled()
    page.locator("tbody tr").first.press("Enter")
    assert rows_in_view(page) == pytest.approx((260, 340), abs=3)


def test_pointing_at_a_change_tells_its_row_time_and_values(show):
    page = show(example("watch"))
    page.locator("tbody tr").first.click()
    first, last = rows_in_view(page)
    box = page.locator("canvas").first.bounding_box()
    page.mouse.move(box["x"] + 56 + (box["width"] - 64) * (300 - first) / (last - first), box["y"] + 20)
    assert page.locator("#tip").inner_text().splitlines() == [
        "Row 300 · 2024-03-13 12:00:00",
        "Change at row 300 (298 to 303), alarm at 304",
        f"{SHOWN[2]}: level, 0 → 5",
    ]
    readout = page.locator(".caption span").nth(1).inner_text()
    assert float(readout.split(" · usual")[0]) == pytest.approx(feed().values[300, 2], abs=0.01)


def test_maps_zoom_together_and_tell_the_cell(show):
    page = show(example("regions"))
    drag(page, point(page, 0.75, 0.1), point(page, 0.9, 0.2))
    shown = set(page.locator(".grid .status").all_inner_texts())
    assert len(shown) == 1
    assert shown.pop().startswith("Showing")
    page.mouse.move(*point(page, 0.2, 0.8))  # unzoomed, this would be a cell with mean 100
    x, y, value = (float(line.split()[-1]) for line in page.locator("#tip").inner_text().splitlines())
    assert value > 150
    assert value == pytest.approx(
        example("regions").data.values[round(2 * x + 20), round(10 * y - 500), 0], abs=0.1
    )
    page.get_by_label("Show all cells").first.click()
    expect(page.get_by_label("Show all cells").last).to_be_disabled()


def test_a_million_rows_make_a_small_page_that_zooms_to_single_rows(show, tmp_path):
    values = np.random.default_rng(0).normal(1e9, size=(1_000_000, 1))
    page = show(recorded(Panel(values, ("x",)), [event(600_000, ("x",))]))
    assert (tmp_path / "report.html").stat().st_size < 500_000
    assert rows_in_view(page) == (0, 999_999)
    page.locator("tbody tr").click()
    assert rows_in_view(page) == pytest.approx((599_960, 600_040), abs=5)
    page.mouse.move(*point(page, 0.2))
    row = int(page.locator("#tip").inner_text().split()[1].replace(",", ""))
    readout = page.locator(".caption span").nth(1).inner_text()
    assert float(readout.split()[0].replace(",", "")) == pytest.approx(values[row, 0], abs=0.01)


def test_of_200_channels_the_changed_come_first_and_any_can_be_found(show, tmp_path):
    data = Panel(np.random.default_rng(0).normal(size=(20_000, 200)), tuple(f"s{j}" for j in range(200)))
    page = show(segmented(data, [6000], [("s150", "s99")]))
    assert (tmp_path / "report.html").stat().st_size < 4_000_000
    assert channels(page) == ["s150", "s99", *(f"s{j}" for j in range(6))]
    page.get_by_label("Show all channels").click()
    assert len(channels(page)) == 200
    page.get_by_label("Find a channel").fill("S199")
    assert channels(page) == ["s199"]
    page.wait_for_function(f"() => ({COLOURED})()[0] > 200")


def test_a_closed_key_is_drawn_when_it_is_opened(show):
    page = show(recorded(feed(100), [], keys="abcdefg"))
    last = page.locator("details").last
    assert last.locator("canvas").count() == 0
    last.locator("summary").click()
    expect(last.locator(".strip")).to_have_count(5)


def test_awkward_values_and_lengths(show):
    noise = np.random.default_rng(0).normal(size=200)
    sparse = np.where(np.arange(200) % 3, np.nan, noise)
    columns = [np.full(200, 7.0), 1.7e308 * np.sign(noise), 1e-300 * noise, sparse, np.full(200, np.nan)]
    data = Panel(np.column_stack(columns), tuple(range(5)))
    page = show(segmented(data, [100], [data.names]))
    assert min(page.evaluate(COLOURED)[:4]) > 300
    assert "no values here" in page.locator(".caption").nth(4).inner_text()
    assert rows_in_view(show(recorded(feed()[:1], []))) == (0, 0)
    assert "0 alarms in 0 rows" in show(Recording()).locator("header").inner_text()


BERLIN = datetime(2024, 1, 1, 1, tzinfo=timezone(timedelta(hours=1)))
TIMES = {
    "(2024-01-01 00:00:00 UTC to 2024-01-05 00:00:00 UTC)": np.array(
        [BERLIN + timedelta(k) for k in range(5)]
    ),
    "(1871 to 1875)": np.arange(1871, 1876),
    "(0.5 to 0.1)": np.arange(5, 0, -1) / 10,
    "(0001-01-01 to 9999-12-31)": np.array(["0001", "NaT", "1970", "1970", "9999-12-31"], "datetime64[us]"),
    "(1970-01-01 to 1970-01-01 00:00:00.004)": np.arange(5).astype("datetime64[ms]"),
}


def test_times_of_every_kind(show):
    for expected, times in TIMES.items():
        page = show(segmented(replace(feed()[:5], times=times), [1], [NAMES[:1]]))
        assert expected in page.locator(".status").inner_text()
    recording = recorded(feed(), [])
    recording.zone = UTC
    assert "2024-03-01 00:00:00 UTC" in show(recording).locator(".status").inner_text()


def test_one_spike_sets_no_axis_and_one_stray_time_removes_no_dates(show):
    data = feed()
    data.values[200, 1], data.times[100], data.times[400] = 5000, data.times[3], np.datetime64("2031-01-01")
    recording = recorded(data, [])
    captions = show(recording).locator(".caption").all_inner_texts()
    assert ["off the axis: 5000" in caption for caption in captions] == [False, True, False, False, False]
    clock = describe(recording).sections[0].timeline.clock
    assert (clock.rising, set(range(600)) - set(clock.rows)) == (True, {100, 400})


def test_silences_are_marked_with_their_reasons(show):
    recording = recorded(feed(), [])
    passed = [(300, "min_change", NAMES[2:3]), (450, "spike", NAMES[:1])]
    recording.traces[None].channels.silences = Silences().joined(100, passed, 10)
    page, tips = show(recording), []
    for row in (50, 300):
        width = page.locator("canvas").first.bounding_box()["width"]
        page.mouse.move(*point(page, (56 + (width - 64) * (row + 3.5) / 606) / width))
        tips.append(page.locator("#tip").inner_text().splitlines()[1:])
    assert tips == [
        ["Warming up: no alarm could be raised yet"],
        [f"No alarm at row 300: a change that --min-change left out, in {SHOWN[2]}"],
    ]
    assert [strip.passed for strip in describe(recording).sections[0].timeline.strips] == [
        [450],
        [],
        [300],
        [],
        [300, 450],
    ]


def test_a_table_sorts_by_severity_and_the_most_severe_channel_is_first(show):
    changes = [(100, 0, 1.2), (200, 1, 1500.0), (300, 0, 9.0)]
    page = show(recorded(feed(), [event(row, (NAMES[j],), severity=size) for row, j, size in changes]))
    assert channels(page)[:2] == [SHOWN[1], SHOWN[0]]
    for expected in (["200", "300", "100"], ["100", "200", "300"]):
        page.locator("th", has_text="Severity").click()
        assert page.locator("td:first-child").all_inner_texts() == expected
