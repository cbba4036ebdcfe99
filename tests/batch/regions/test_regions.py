import numpy as np
import pytest

import shiftwatch as sw
from benchmarks.published.regions import checkered
from shiftwatch.batch.regions.field import from_points
from shiftwatch.data.panel import as_panel


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def nested():
    clean = np.zeros((60, 50, 2))
    clean[:35, :20] = 3, 0
    clean[35:, 20:] = 0, 3
    clean[:10, :20, 1] = 2
    return clean


def test_finds_and_covers_a_sparse_change(rng):
    fits = [sw.regions(checkered(rng.standard_normal((30, 30, 40)), 12, 18), depth=1) for _ in range(80)]
    assert np.mean([fit.change == (12, 18) for fit in fits]) > 0.9


def test_both_intervals_hold_their_level_for_a_weak_change(rng):
    covered, widths = [], []
    for _ in range(200):
        field = rng.standard_normal((120, 6))
        field[50:] += 0.6
        fit = sw.regions(field, depth=1)
        covered.append([low <= 50 <= high for low, high in (fit.intervals[0], fit.vanishing_intervals[0])])
        widths.append(np.ptp(fit.intervals[0]))
    assert np.mean(covered, axis=0).min() > 0.89
    assert 7 < np.median(widths) < 14


@pytest.mark.parametrize("axis", [0, 1])
def test_an_axis_without_change_is_not_cut(rng, axis):
    step = np.moveaxis(np.outer(np.arange(30) >= 11, np.ones(30)), 0, axis)[..., None]
    fits = [sw.regions(step + rng.standard_normal((30, 30, 3))) for _ in range(30)]
    assert np.mean([fit.change[axis] == 11 and len(fit.leaves) == 2 for fit in fits]) > 0.85
    assert fits[0].intervals[1 - axis] is None


NOISES = {
    "normal": lambda rng: rng.standard_normal((30, 30, 30)),
    "t3": lambda rng: rng.standard_t(3, (30, 30, 30)),
    "counts": lambda rng: rng.poisson(0.5, (30, 30)),
    "grey as colour": lambda rng: rng.standard_normal((30, 30, 1)).repeat(3, axis=2),
    "one line": lambda rng: rng.standard_normal((300, 1)),
}


@pytest.mark.parametrize("noise", NOISES)
def test_noise_alone_is_one_region(rng, noise):
    assert np.mean([sw.regions(NOISES[noise](rng)).change != (None, None) for _ in range(50)]) <= 0.1


def test_no_penalty_always_cuts_both_axes(rng):
    assert len(sw.regions(rng.standard_normal((20, 20, 3)), depth=1, penalty=0).leaves) == 4


def test_the_tree_tiles_the_field_and_denoises_it(rng):
    noisy = nested() + rng.standard_normal(nested().shape)
    fit = sw.regions(noisy)
    assert np.mean((fit.fitted - nested()) ** 2) < 0.02
    assert sum(leaf.cells for leaf in fit.leaves) == 60 * 50
    for label, leaf in enumerate(fit.leaves):
        cells = slice(*leaf.w), slice(*leaf.h)
        assert leaf.label == label
        assert (fit.labels[cells] == label).all()
        np.testing.assert_allclose(leaf.mean, noisy[cells].mean(axis=(0, 1)))
    records = list(fit.records())
    for record in records[1:]:
        parent = records[record["parent"]]
        assert all(parent[axis][0] <= record[axis][0] < record[axis][1] <= parent[axis][1] for axis in "wh")
    assert len(fit.to_frame()) == len(fit.leaves) > len(sw.regions(noisy, depth=1).leaves)


def test_units_and_offsets_do_not_matter(rng):
    noisy = nested() + rng.standard_normal(nested().shape)
    np.testing.assert_array_equal(
        sw.regions(noisy * [1e-200, 1e3] + [0, 1e11]).labels, sw.regions(noisy).labels
    )


def test_clean_and_constant_fields_are_fitted_exactly():
    np.testing.assert_allclose(sw.regions(nested() + 0.1).fitted, nested() + 0.1, atol=1e-9)
    assert len(sw.regions(nested()).leaves) <= 6
    flat = sw.regions(np.full((8, 9), 0.1))
    assert (len(flat.leaves), flat.fitted.shape) == (1, (8, 9))


def test_a_huge_jump_does_not_hide_a_small_one(rng):
    field = rng.standard_normal((40, 40))
    field[:20, :20] += 1e4
    field[30:, 20:] += 2
    assert abs(sw.regions(field).fitted[35, 30] - 2) < 0.3


def test_empty_cells_and_channels_are_left_out(rng):
    noisy = np.dstack([nested() + rng.standard_normal(nested().shape), np.full((60, 50), np.nan)])
    noisy[rng.random(noisy.shape) < 0.5] = np.nan
    noisy[45:55, 5:15] = np.nan
    fitted = sw.regions(noisy).fitted
    assert np.mean((fitted[..., :2] - nested()) ** 2) < 0.08
    assert np.isnan(fitted[..., 2]).all()


def test_texture_is_not_taken_for_noise(rng):
    clean = np.zeros((128, 128))
    clean[50:] = rng.normal(0, 5, (78, 128))
    assert sw.regions(clean + rng.standard_normal(clean.shape), depth=1).noise[0] == pytest.approx(1, abs=0.2)


def test_a_known_noise_level_is_used(rng):
    noisy = nested() + rng.standard_normal(nested().shape)
    np.testing.assert_allclose(sw.regions(noisy).noise, 1, atol=0.06)
    assert len(sw.regions(noisy, noise=100).leaves) == 1


@pytest.mark.parametrize(
    ("cube", "options", "message"),
    [
        (np.zeros(50), {}, r"shape \(w, h\)"),
        (np.zeros((4, 4, 4, 4)), {}, "not \\(4, 4, 4, 4\\)"),
        (np.zeros((5, 5, 0)), {}, "shape"),
        (np.zeros((3, 3)), {}, "at least 16 cells"),
        (np.full((9, 9), np.nan), {}, "this has 0"),
        (np.broadcast_to(0.0, (10**5, 10**5)), {}, "40,000,000 values"),
        ([["a", "b"]], {}, "not a number"),
        (np.zeros((9, 9)), {"depth": 0}, "depth"),
        (np.zeros((9, 9)), {"penalty": -1}, "penalty"),
        (np.zeros((9, 9)), {"noise": [1, 1]}, "noise"),
        (np.zeros((9, 9)), {"confidence": 95}, "confidence"),
    ],
)
def test_bad_input_is_named(cube, options, message):
    with pytest.raises(sw.InputError, match=message):
        sw.regions(cube, **options)


def test_points_on_a_grid_are_its_cells(rng):
    places = rng.permutation([(w / 2, 10.0 * h) for w in range(6) for h in range(5) if (w, h) != (1, 2)])
    field = from_points(as_panel(np.vstack([places, [0, 0]])), as_panel([*places.sum(axis=1), 4]))
    expected = np.add.outer(*field.coordinates)
    expected[0, 0], expected[1, 2] = 2, np.nan
    np.testing.assert_array_equal(field.values[..., 0], expected)


def test_scattered_points_are_binned_by_their_neighbours(rng):
    places, values = rng.random((300, 2)), rng.standard_normal(300)
    places[:2] = (0, 0), (1, 1)
    field = from_points(as_panel(places), as_panel(values))
    nearest = np.argsort(np.sum((places - [3.5 / 25, 20.5 / 25]) ** 2, axis=1))[:10]
    assert field.values.shape == (25, 25, 1)
    assert field.values[3, 20, 0] == pytest.approx(values[nearest].mean())
    plain = from_points(as_panel(places), as_panel(values), (4, 5), 0)
    assert plain.values[0, 0, 0] == pytest.approx(values[(places < [0.25, 0.2]).all(axis=1)].mean())


def test_binning_makes_no_regions_of_its_own(rng):
    def cut(jump):
        places = rng.random((400, 2))
        values = rng.standard_normal((400, 3)) + jump * (places[:, :1] > 0.4)
        return sw.regions(from_points(as_panel(places), as_panel(values))).change[0]

    assert np.mean([cut(0) is not None for _ in range(25)]) <= 0.1
    assert np.mean([cut(1.5) in (9, 10, 11) for _ in range(25)]) >= 0.9
