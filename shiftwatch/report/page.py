"""A result as one HTML page that needs no network."""

import os
from base64 import b64encode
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


def write_report(result: Result, path: str | os.PathLike[str]) -> None:
    """Write the result's pictures and tables as one page. The file appears whole, or not at all."""
    write_whole(Path(path), _page(describe(result)).encode())


def _page(picture: Picture) -> str:
    style, script = _asset("page.css"), "".join(map(_asset, SCRIPTS))
    drawn = [
        {"timeline": section.timeline, "grids": [tile for tile in section.tiles if isinstance(tile, Grid)]}
        for section in picture.sections
    ]
    body = (section_html(part, k, is_open=k < OPEN_SECTIONS) for k, part in enumerate(picture.sections))
    return _asset("page.html").format(
        # The browser itself then refuses every request, and any script or style but these.
        policy=f"default-src 'none'; img-src data:; style-src {_hash(style)}; script-src {_hash(script)}",
        title=escape(picture.title),
        summary=escape(picture.summary),
        sections="".join(body),
        version=__version__,
        data=pack({"colours": COLOURS, "sections": drawn}),
        style=style,
        script=script,
    )


def _asset(name: str) -> str:
    return (files("shiftwatch.report") / "assets" / name).read_text(encoding="utf-8")


def _hash(source: str) -> str:
    return f"'sha256-{b64encode(sha256(source.encode()).digest()).decode()}'"
