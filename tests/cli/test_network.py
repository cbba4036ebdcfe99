import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from shiftwatch.batch.fnets.result import KINDS
from shiftwatch.cli import network, spreadsheet
from shiftwatch.cli.main import main


def run(*arguments, names="abc", turn=None):
    """The first channel drives the second, with the opposite sign from row `turn` on."""
    x = np.random.default_rng(0).standard_normal((600, 3))
    x[1:, 1] += np.where(np.arange(1, 600) < (turn or 600), 0.7, -0.7) * x[:-1, 0]
    text = pd.DataFrame(x, columns=list(names)).to_csv(index=False)
    return CliRunner().invoke(main, ["network", "-", "--alpha", "0.001", *map(str, arguments)], input=text)


def records(result):
    assert result.exit_code == 0, result.output
    return [json.loads(line) for line in result.stdout.splitlines()]


def test_lists_the_edges():
    result = run("--factors", 0, "--solver", "dantzig", "--precision", "adaptive-clime", "--tuning", "ebic")
    edges = [(edge["network"], edge["source"], edge["target"]) for edge in records(result)]
    assert edges == [("granger", "a", "b"), ("long-run", "a", "b")]
    assert "order 1" in result.stderr
    assert network.KINDS == KINDS


def test_lists_the_differences_between_regimes():
    (edge,) = records(run("--changes", 300, "--kind", "granger", turn=300))
    assert (edge["change"], edge["how"]) == (300, "changed sign")


def test_finds_the_changes_itself():
    x = np.random.default_rng(0).standard_normal((600, 2))
    x[301:, 1] += 0.8 * x[300:-1, 0]
    x[300:] += 5
    text = pd.DataFrame(x, columns=["a", "b"]).to_csv(index=False)
    edge = records(CliRunner().invoke(main, ["network", "-", "--changes", "auto"], input=text))[0]
    assert (edge["source"], edge["target"], edge["how"]) == ("a", "b", "appeared")
    assert abs(edge["change"] - 300) < 5


def test_networkx_reads_the_csv_and_a_spreadsheet_sees_text(tmp_path):
    names = ["=SUM(A1;A2)", 'Zürich, "Nord"', "c"]
    result = run("--kind", "granger", "--edges", tmp_path / "edges.csv", names=names)
    assert records(result)[0]["source"] == names[0]
    graph = nx.from_pandas_edgelist(
        pd.read_csv(tmp_path / "edges.csv"), edge_attr=True, create_using=nx.DiGraph
    )
    assert graph[f"'{names[0]}"][names[1]]["weight"] == pytest.approx(0.7, abs=0.1)


def test_only_names_that_a_spreadsheet_would_change_are_marked():
    for name in ("+1", "-x", "@a", "\t=1", " =1", "'a", "007", "1e5", "2024-01-02", "5%", "TRUE", "SEPT2"):
        assert spreadsheet._as_text(name) == f"'{name}"
    for name in ("GS10", "10Y", "a=b", "market", "S.P.500", "e", 3, -0.5):
        assert spreadsheet._as_text(name) == name


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--columns", "a"], "2 to 1,000 channels"),
        (["--changes", "10"], "at least 40 rows"),
        (["--changes", "1.5"], "whole numbers"),
        (["--changes", "soon"], "auto"),
        (["--factors", "many"], "ic1"),
        (["--edges", "no/such/edges.csv"], "no folder"),
    ],
)
def test_bad_input_exits_with_2(arguments, message):
    result = run(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
