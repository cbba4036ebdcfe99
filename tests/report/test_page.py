import os
import subprocess
import sys

import pytest

from shiftwatch import InputError
from shiftwatch.report.page import write_report
from tests.report.examples import example

WITHOUT_MATPLOTLIB = """
import sys
sys.modules["matplotlib"] = None
from shiftwatch.report.page import write_report
from tests.report.examples import example
write_report(example("watch"), sys.argv[1])
example("watch").plot()
"""


def test_a_page_needs_no_matplotlib_and_a_plot_says_how_to_get_it(tmp_path, pytestconfig):
    command = [sys.executable, "-c", WITHOUT_MATPLOTLIB, tmp_path / "out.html"]
    run = subprocess.run(command, capture_output=True, text=True, cwd=pytestconfig.rootpath)
    assert "ImportError: plot() needs matplotlib: run `pip install matplotlib`" in run.stderr
    assert "298 to 303" in (tmp_path / "out.html").read_text()


def test_a_failed_write_leaves_the_old_page_and_names_it(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "out.html"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space left on device: .*out\.html"):
        write_report(example("watch"), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_links_and_permissions_are_kept(tmp_path):
    path, link, new = tmp_path / "out.html", tmp_path / "link.html", tmp_path / "new.html"
    path.touch()
    usual = path.stat().st_mode
    path.chmod(0o640)
    link.symlink_to(path)
    write_report(example("watch"), link)
    write_report(example("watch"), str(new))
    assert link.is_symlink()
    assert (path.stat().st_mode & 0o777, new.stat().st_mode) == (0o640, usual)
    assert path.read_bytes() == new.read_bytes()


def test_only_results_have_pages(tmp_path):
    with pytest.raises(InputError, match="a list has no picture"):
        write_report([], tmp_path / "out.html")
