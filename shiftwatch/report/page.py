"""A result as one HTML page that needs no network."""

import os
from base64 import b64encode
from functools import cache
from hashlib import sha256
from html import escape
from importlib.resources import files
from pathlib import Path

from shiftwatch import __version__
from shiftwatch.batch.result import Result
from shiftwatch.report.describe import describe
from shiftwatch.report.markup import section_html
from shiftwatch.report.payload import pack
from shiftwatch.report.picture import COLOURS, Grid, Picture
from shiftwatch.writing import write_whole

SCRIPTS = ("tools.js", "ticks.js", "strip.js", "timeline.js", "grid.js", "main.js")
OPEN_SECTIONS = 6
ALL_KEYS = '<a href="keys">All keys</a>'
SEARCH = (
    '<form><input type="search" name="q" value="{}" placeholder="Find a key" aria-label="Find a key"></form>'
)


def write_report(result: Result, path: str | os.PathLike[str]) -> None:
    """Write the result's pictures and tables as one page. The file appears whole, or not at all."""
    write_whole(Path(path), page_html(describe(result)).encode())


def page_html(picture: Picture, *, live: bool = False, search: str | None = None) -> str:
    """A `live` page keeps fetching itself anew. It has a box to `search` the keys, or else a link to them."""
    style, script = _asset("page.css"), "".join(map(_asset, SCRIPTS + ("live.js",) * live))
    # The browser itself then refuses any script or style but these, and every other request.
    policy = f"default-src 'none'; img-src data:; style-src {_hash(style)}; script-src {_hash(script)}"
    navigation = ALL_KEYS if search is None else SEARCH.format(escape(search))
    drawn = [
        {"timeline": section.timeline, "grids": [tile for tile in section.tiles if isinstance(tile, Grid)]}
        for section in picture.sections
    ]
    body = (section_html(part, k, is_open=k < OPEN_SECTIONS) for k, part in enumerate(picture.sections))
    return _asset("page.html").format(
        policy=policy + "; connect-src 'self'; form-action 'self'" * live,
        navigation=f'<nav>{navigation}<span id="pulse" role="status"></span></nav>' * live,
        title=escape(picture.title),
        summary=escape(picture.summary),
        sections="".join(body),
        version=__version__,
        data=pack({"colours": COLOURS, "sections": drawn}),
        style=style,
        script=script,
    )


@cache
def _asset(name: str) -> str:
    return (files("shiftwatch.report") / "assets" / name).read_text(encoding="utf-8")


def _hash(source: str) -> str:
    return f"'sha256-{b64encode(sha256(source.encode()).digest()).decode()}'"
