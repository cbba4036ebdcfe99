"""A picture's words, tables and graphs as HTML. Every piece of text passes through `escape`."""

from cmath import rect
from html import escape
from math import cos, degrees

from shiftwatch.report.picture import Graph, Grid, Section, Table
from shiftwatch.report.wording import named

GRAPH_RADIUS = 100
LONGEST_NODE_NAME = 16


def section_html(section: Section, place: int, *, is_open: bool) -> str:
    """The script fills each `.timeline` and `.grid`."""
    parts = [f'<p class="note">{escape(section.note)}</p>'] if section.note else []
    if section.timeline:
        parts.append('<div class="timeline"></div>')
    if section.tiles:
        parts.append(f'<div class="tiles of{section.across}">{"".join(map(_tile, section.tiles))}</div>')
    if section.table:
        parts.append(_table(section.table))
    heading = f"<summary><h2>{escape(section.heading)}</h2></summary>"
    return f'<details data-section="{place}"{" open" * is_open}>{heading}\n{"".join(parts)}</details>\n'


def _tile(tile: Grid | Graph) -> str:
    body = _graph(tile) if isinstance(tile, Graph) else '<div class="grid"></div>'
    return f"<figure><figcaption>{escape(tile.title)}</figcaption>{body}</figure>"


def _table(table: Table) -> str:
    kinds = [' class="number"' * (name in table.numeric) for name in table.columns]

    def cells(tag: str, texts: list[str], link: str | None = None) -> str:
        texts = list(map(escape, texts))
        if link:
            texts[0] = f'<a href="{escape(link)}">{texts[0]}</a>'
        return "".join(f"<{tag}{kind}>{text}</{tag}>" for kind, text in zip(kinds, texts, strict=True))

    lines = []
    for k, row in enumerate(table.rows):
        zoom = ' tabindex="0" data-span="{} {}"'.format(*table.spans[k]) if table.spans else ""
        lines.append(f"<tr{zoom}>{cells('td', row, table.links[k] if table.links else None)}</tr>\n")
    note = f'<p class="note">{escape(table.note)}</p>' if table.note else ""
    kind = "table long" if table.links else "table"
    return (
        f'<div class="{kind}"><table><thead><tr>{cells("th", table.columns)}</tr></thead>\n'
        f"<tbody>{''.join(lines)}</tbody></table></div>{note}"
    )


def _graph(graph: Graph) -> str:
    parts = []
    for edge in graph.edges:
        head = f'<polygon points="{" ".join(map(_point, edge.head))}" fill="{edge.colour}"/>'
        parts.append(
            f'<g class="edge" data-ends="{edge.ends[0]} {edge.ends[1]}"><title>{escape(edge.label)}</title>'
            f'<path d="M{_point(edge.curve[0])} Q{" ".join(map(_point, edge.curve[1:]))}" '
            f'stroke="{edge.colour}" stroke-width="{GRAPH_RADIUS * edge.width:.2f}"/>'
            f"{head if edge.head else ''}</g>"
        )
    for j, node in enumerate(graph.nodes):
        on_left = cos(node.angle) < 0
        turn, name = 180 * on_left - degrees(node.angle), named(node.name, LONGEST_NODE_NAME)
        parts.append(
            f'<g class="node" data-node="{j}" transform="translate({_point(rect(1, node.angle))})">'
            f'<title>{escape(node.name)}</title><circle r="5.5" fill="{node.own or "#fff"}"/>'
            f'<text transform="rotate({turn:.1f})" x="{-10 if on_left else 10}" '
            f'text-anchor="{"end" if on_left else "start"}">{escape(name)}</text></g>'
        )
    lengths = [min(len(node.name), LONGEST_NODE_NAME) for node in graph.nodes]
    ends = [rect(GRAPH_RADIUS + 12 + 7 * n, node.angle) for n, node in zip(lengths, graph.nodes, strict=True)]
    side = 8 + max(GRAPH_RADIUS + 30, *(abs(end.real) for end in ends))
    top, bottom = (8 + max(30, *(sign * end.imag for end in ends)) for sign in (1, -1))
    box = f"{-side:.0f} {-top:.0f} {2 * side:.0f} {top + bottom:.0f}"
    return f'<svg viewBox="{box}" role="img" aria-label="{escape(graph.title)}">{"".join(parts)}</svg>'


def _point(point: complex) -> str:
    return f"{GRAPH_RADIUS * point.real:.1f},{-GRAPH_RADIUS * point.imag:.1f}"
