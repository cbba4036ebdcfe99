import click
import pytest

from shiftwatch.cli.params import ByChannel, NumberOr


@pytest.mark.parametrize(
    ("kind", "text", "value"),
    [
        (NumberOr(), "1e6", 1_000_000),
        (NumberOr(), "30d", "30d"),
        (ByChannel(NumberOr()), "0.5", 0.5),
        (ByChannel(NumberOr()), "flow=10, temp=5%", {"flow": 10, "temp": "5%"}),
        (ByChannel(), "host=a=up", {"host=a": "up"}),
        (ByChannel(lists=True), "level,spread", ["level", "spread"]),
        (ByChannel(lists=True), "a=level,spread,b=level", {"a": ["level", "spread"], "b": ["level"]}),
    ],
)
def test_values_for_all_channels_or_by_channel(kind, text, value):
    assert kind.convert(text, None, None) == value


@pytest.mark.parametrize("text", ["up,down", "up,a=down", "a=up,a=down"])
def test_a_channel_takes_one_value(text):
    with pytest.raises(click.BadParameter):
        ByChannel().convert(text, None, None)
