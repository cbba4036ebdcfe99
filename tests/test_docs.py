"""Every `python` and `sh` block of the README and the docs runs, and every link leads somewhere."""

import doctest
import inspect
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import shiftwatch as sw

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RECIPES = ROOT / "docs" / "recipes.md"
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def name(page):
    return page.name


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """Runs a page's examples in an empty folder, and returns what each `sh` block printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("MPLBACKEND", "Agg")

    def follow(page):
        names, printed = {"__name__": "__main__"}, []
        for language, code in BLOCK.findall(page.read_text()):
            if language == "python":
                exec(compile(code, page.name, "exec"), names)
            else:
                run = subprocess.run(["bash", "-ec", code], capture_output=True, text=True, timeout=300)
                assert run.returncode == 0, f"{code}\n{run.stderr}"
                printed.append(run.stdout)
        return printed

    return follow


@pytest.mark.parametrize(
    "page", [page for page in PAGES if page != RECIPES and BLOCK.search(page.read_text())], ids=name
)
def test_the_examples_run(page, follow):
    follow(page)


def test_the_recipes_find_what_they_say(follow):
    outages, (turn,) = (
        [event for event in map(json.loads, printed.splitlines()) if event["kind"] == "refined"]
        for printed in follow(RECIPES)
    )
    falls = [event for event in outages if event["after"] < event["before"]]
    assert [event["change_time"][:10] for event in falls] == ["2022-03-24", "2022-03-29", "2022-04-27"]
    # Each is told to be over, or is followed by its return.
    assert len(outages) == 2 * len(falls) - sum("until" in event for event in falls)
    assert Path("flow.html").exists()
    assert (turn["aspect"], turn["channels"]) == ("loadings", ["S7"])
    assert turn["interval"][0] <= 420 <= turn["interval"][1]
    assert turn["before"][0] * turn["after"][0] < 0


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_every_public_name_loads_and_is_documented():
    reference = (ROOT / "docs" / "api.md").read_text()
    for public in sw.__all__:
        assert getattr(sw, public).__doc__
        assert f"`sw.{public}" in reference


def test_the_manual_has_every_option_of_the_monitor_and_every_field_of_an_event():
    for page, public in (("monitor.md", sw.Monitor), ("formats.md", sw.Event)):
        text = (ROOT / "docs" / page).read_text()
        assert [name for name in inspect.signature(public).parameters if f"`{name}`" not in text] == []


def test_the_monitors_docstring_is_true():
    from shiftwatch.stream import monitor

    assert doctest.testmod(monitor)[:2] == (0, 4)
