"""Every release's arguments and flags are still there."""

import inspect
import json
from pathlib import Path
from pkgutil import resolve_name

import pytest

from shiftwatch.cli.main import main


def cases(part):
    return [
        pytest.param(name, recorded, id=f"{path.stem}-{name}")
        for path in sorted(Path(__file__).parent.glob("surface-*.json"))
        for name, recorded in json.loads(path.read_text())[part].items()
    ]


@pytest.mark.parametrize(("name", "recorded"), cases("signatures"))
def test_every_call_still_binds_each_argument_to_its_name(name, recorded):
    if name.startswith("connectors.spark"):
        pytest.importorskip("pyspark")
    signature = inspect.signature(resolve_name(f"shiftwatch.{name}"))
    kinds = {kind: [n for n, own, _ in recorded if own == kind] for _, kind, _ in recorded}
    by_place, by_name = kinds.get("POSITIONAL_OR_KEYWORD", []), kinds.get("KEYWORD_ONLY", [])
    expected = {n: n for n in by_place + by_name}
    assert signature.bind(*by_place, **{n: n for n in by_name}).arguments == expected
    assert signature.bind(**expected).arguments == expected
    signature.bind(**{n: n for n, kind, default in recorded if default is None and "VAR" not in kind})
    signature.bind_partial(**dict.fromkeys(kinds.get("VAR_KEYWORD", ())))


@pytest.mark.parametrize(("name", "recorded"), cases("flags"))
def test_every_flag_is_there_with_its_choices(name, recorded):
    params = {flag: p for p in main.get_command(None, name).params for flag in p.opts + p.secondary_opts}
    for flag, choices in recorded.items():
        assert params[flag].is_flag == (choices is True), flag
        for choice in () if choices is True else choices:
            params[flag].type.convert(choice, params[flag], None)
