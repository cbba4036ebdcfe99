import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from PIL import Image

from shiftwatch.batch.regions import regions
from shiftwatch.cli.main import main
from shiftwatch.cli.output import Output
from shiftwatch.cli.regions import _show


def run(*arguments, **options):
    return CliRunner().invoke(main, ["regions", *map(str, arguments)], **options)


def records(result):
    assert result.exit_code == 0, result.output
    return [json.loads(line) for line in result.stdout.splitlines()]


@pytest.fixture
def field():
    values = np.random.default_rng(0).standard_normal((20, 24))
    values[:8, :15] += 6
    return values


@pytest.fixture
def table(field):
    w, h = np.indices(field.shape).reshape(2, -1)
    return pd.DataFrame({"year": 2000 + w, "depth": h / 2, "heat": field.ravel()}).sample(
        frac=0.9, random_state=0
    )


def test_an_array_gives_a_tree_and_a_fitted_array(tmp_path, field):
    np.save(tmp_path / "in.npy", field)
    root, *leaves = records(run(tmp_path / "in.npy", "--fitted", tmp_path / "out.npy"))
    assert (root["kind"], root["change"], root["intervals"]) == ("split", [8, 15], [[8, 8], [15, 15]])
    assert [leaf["label"] for leaf in leaves] == [0, 1, 2, 3]
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), regions(field).fitted)


def test_an_image_is_denoised(tmp_path):
    clean = np.full((40, 60, 3), 90.0)
    clean[10:, 35:] = 160, 90, 120
    noisy = clean + np.random.default_rng(0).normal(0, 20, clean.shape)
    Image.fromarray(noisy.clip(0, 255).astype(np.uint8)).save(tmp_path / "in.png")
    assert records(run(tmp_path / "in.png", "--fitted", tmp_path / "out.png"))[0]["change"] == [35, 10]
    assert np.abs(np.asarray(Image.open(tmp_path / "out.png")) - clean).mean() < 3


def test_a_long_table_from_a_pipe(table):
    corner = records(run("-", input=table.to_csv(index=False, sep=";", decimal=",")))[1]
    assert corner["extent"] == {"year": [2000, 2007], "depth": [0, 7]}
    assert corner["mean"]["heat"] == pytest.approx(6, abs=0.3)


def test_named_coordinates_and_bins(table):
    text = table[["heat", "year", "depth"]].to_csv(index=False)
    root = records(run("-", "--coordinates", "depth,year", "--bins", "8,5", "--neighbours", 0, input=text))[0]
    assert (root["h"], root["change"]) == ([0, 5], [5, 2])


def test_a_terminal_gets_a_table(field, capsys):
    _show(regions(field), Output(as_json=False))
    shown = capsys.readouterr().out
    assert "w = 8 (95% interval 8 to 8)" in shown
    assert "0 to 7   0 to 14" in shown


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.npy"], "absent.npy"),
        (["in.npy", "--fitted", "out.txt"], "must end in"),
        (["in.npy", "--fitted", "out.png"], "1 or 3 channels"),
        (["in.npy", "--fitted", "in.npy"], "overwrite"),
        (["in.npy", "--bins", "5"], "not a table"),
        (["in.csv", "--ignore", "heat"], "two columns of coordinates"),
        (["in.csv", "--coordinates", "year,nowhere"], "(from --coordinates)"),
        (["in.csv", "--coordinates", "year"], "two column names"),
        (["in.csv", "--bins", "0"], "--bins"),
        (["in.csv", "--bins", "100000"], "at most"),
    ],
)
def test_bad_input_exits_with_2(tmp_path, monkeypatch, table, arguments, message):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", np.zeros((5, 5, 2)))
    table.to_csv("in.csv", index=False)
    result = run(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
