import numpy as np
import pytest

from shiftwatch.connectors.records.series import suggest_key
from shiftwatch.connectors.records.shape import Layout, shape_of


def noise(seed=0):
    return enumerate(np.random.default_rng(seed).normal(size=240).tolist())


def pick(options, x):
    return options[int(abs(x) * 1e6) % len(options)]


@pytest.mark.parametrize(
    ("make", "fields"),
    [
        (lambda i, x: {"ts": i // 3, "unit": "C", "probe": "abc"[i % 3], "v": x}, ["probe"]),
        (lambda i, x: {"ts": -(i % 80), "probe": "abc"[i // 80], "v": x}, ["probe"]),
        (lambda i, x: {"ts": i % 120 + i // 120 / 2, "probe": "ab"[i // 120], "v": x}, ["probe"]),
        (lambda i, x: {"ts": i // 6, "site": "xy"[i % 2], "kind": "abc"[i % 3], "v": x}, ["site", "kind"]),
        (lambda i, x: {"ts": i // 2, "device_id": i % 2, "v": x}, ["device_id"]),
        (lambda i, x: {"ts": i, "symbol": pick("abc", x), "v": x}, ["symbol"]),
        (lambda i, x: {"s": pick("ab", x), "v": x + pick((0, 50), x)}, ["s"]),
        (lambda i, x: {"ts": 60 * (i // 2) + i % 2, "card": "ab"[i % 2], "v": x}, ["card"]),
        # One series, whose labels are states or chance.
        (lambda i, x: {"ts": i, "phase": "ab"[i // 120], "v": x + 50 * (i // 120)}, []),
        (lambda i, x: {"ts": i, "weekday": "mtwTfsS"[i % 7], "v": x + 50 * (i % 7 > 4)}, []),
        (lambda i, x: {"ts": i // 10, "path": pick("abc", x), "v": x}, []),
        (lambda i, x: {"ts": i, "user": pick("abc", x), "v": x}, []),
        (lambda i, x: {"ts": i // 2, "trace": f"x{i}", "v": x}, []),
    ],
)
def test_the_fields_of_several_series_are_found_and_no_others(make, fields):
    rows = [make(i, x) for i, x in noise()]
    assert suggest_key(rows, shape_of(rows[0], Layout())) == fields
