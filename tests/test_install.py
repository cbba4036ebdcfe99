"""The package works outside the checkout, installed as users install it."""

import ast
import json
import re
import subprocess
import sys
import sysconfig
import tomllib
import venv
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]


def run(*command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return done


def install(source, folder):
    """Into a new environment that borrows this one's dependencies, but not its link to the checkout."""
    run(*PIP, "wheel", "--no-deps", "--no-build-isolation", "--no-cache-dir", source, folder=folder)
    venv.create(folder / "env")
    (packages,) = (folder / "env" / "lib").glob("python*/site-packages")
    python = folder / "env" / "bin" / "python"
    run(*PIP, "--python", python, "install", "--no-deps", *folder.glob("*.whl"), folder=folder)
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    home = run(python, "-c", "import shiftwatch; print(shiftwatch.__file__)", folder=folder).stdout
    assert home.startswith(str(packages))
    assert (packages / "shiftwatch" / "py.typed").exists()
    return python.with_name("shiftwatch")


def test_the_demo_runs_from_a_wheel_and_says_once_that_it_is_compiling(tmp_path):
    command = install(ROOT, tmp_path)
    first = run(command, "demo", "--report", "demo.html", folder=tmp_path)
    second = run(command, "demo", folder=tmp_path)
    assert "Compiling" in first.stderr
    assert "Compiling" not in second.stderr
    assert '"refined"' in first.stdout
    assert first.stdout == second.stdout
    assert "<script" in (tmp_path / "demo.html").read_text()


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is not a git checkout")
def test_watch_runs_from_a_git_url(tmp_path):
    command = install(f"git+{ROOT.as_uri()}", tmp_path)
    (tmp_path / "feed.csv").write_text("flow\n" + "7\n" * 200 + "9\n" * 50)
    events = map(json.loads, run(command, "watch", "feed.csv", folder=tmp_path).stdout.splitlines())
    assert [(event["kind"], event["change"]) for event in events] == [("alarm", 200), ("refined", 200)]


def test_every_import_is_a_declared_dependency():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    declared = [
        *project["dependencies"],
        *(line for name in extras.keys() - {"dev", "bench"} for line in extras[name]),
    ]
    declared = {re.split("[<>=]", requirement)[0] for requirement in declared}
    imported = set()
    for path in (ROOT / "shiftwatch").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.level == 0:
                imported.add(node.module.split(".")[0])
    homes = packages_distributions()
    outside = imported - sys.stdlib_module_names - {"shiftwatch"}
    assert {homes.get(module, [module])[0].lower().replace("_", "-") for module in outside} <= declared
