import matplotlib
import numpy as np
import pytest
from matplotlib import dates, pyplot
from matplotlib.text import Text

from shiftwatch.data.panel import Panel
from shiftwatch.report.recording import Recording
from shiftwatch.report.wording import named
from tests.report.examples import MAKERS, NAMES, event, example, feed, recorded, segmented

matplotlib.use("agg")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def closed():
    yield
    pyplot.close("all")


def texts(result):
    """Drawing would fail if a name were read as mathematics. Spacing the axes is slow, and adds nothing."""
    figure = result.plot()
    figure.set_layout_engine("none")
    figure.draw_without_rendering()
    return {text.get_text() for text in figure.findobj(Text)}


@pytest.mark.parametrize("kind", MAKERS)
def test_each_kind_has_a_figure_a_frame_and_a_short_repr(kind):
    result = example(kind)
    assert texts(result) & ({"Image"} if kind == "image" else {NAMES[2], named(NAMES[2], 16)})
    assert len(result.to_frame()) > 0
    assert repr(result).startswith(f"{type(result).__name__}(")
    assert len(repr(result)) < 120


def test_changes_stand_at_their_times(tmp_path):
    figure = example("watch").plot()
    figure.savefig(tmp_path / "watch.png")
    axes = figure.axes[0]
    (change,) = (lines for lines in axes.collections if lines.get_label() == "change")
    assert change.get_segments()[0][0, 0] == pytest.approx(dates.date2num(feed().times[300]))


def test_wide_empty_and_awkward_results():
    values = np.random.default_rng(0).normal(size=(50, 20))
    values[:, :3] = [np.nan, 7, 1.7e308]
    shown = texts(segmented(Panel(values, tuple(range(20))), [25], [(19,)]))
    assert {"channel 19", "row\n12 more channels are in the HTML report"} <= shown
    assert "alarm score" in texts(recorded(feed()[:1], []))
    assert "Changes in a feed" in texts(Recording())


def test_returns_and_ends_are_green_and_a_wide_band_does_not_flatten_the_data():
    events = [event(150, (0,), regime=1, until=160), event(200, (0,), regime=2), event(250, (0,), regime=0)]
    recording = recorded(Panel(np.sin(np.arange(400.0))[:, None], (0,)), events)
    axes = recording.plot().axes[0]
    places = {own.get_label(): own for own in axes.collections}
    assert sorted(line[0, 0] for line in places["return"].get_segments()) == [160, 250]
    assert [line[0, 0] for line in places["change"].get_segments()] == [150, 200]
    assert places["usual"].get_paths()[0].vertices[:, 1].max() == pytest.approx(3, abs=0.01)
    assert axes.get_ylim() == pytest.approx((-1, 1), abs=0.3)


def test_one_spike_does_not_set_the_axis():
    data = feed()
    data.values[200, 0] = 5000
    axes = recorded(data, []).plot().axes[0]
    assert (axes.get_ylim()[1] < 10, axes.get_title("right")) == (True, "off the axis: 5000")
