"""The pictures of networks: a few channels as a graph, many as a matrix."""

from cmath import rect
from collections.abc import Sequence
from math import pi

import numpy as np

from shiftwatch.batch.fnets.regimes import RegimeNetworks
from shiftwatch.batch.fnets.result import KINDS, Network
from shiftwatch.report.condense import MOST_CHANNELS
from shiftwatch.report.describe.tables import sentences, table_of
from shiftwatch.report.describe.tuning import tuning_sections
from shiftwatch.report.picture import (
    COLOURS,
    DIVERGING,
    Axis,
    Edge,
    Floats,
    Graph,
    Grid,
    Node,
    Picture,
    Section,
)
from shiftwatch.report.wording import counted, named, told_apart

TITLES = dict(zip(KINDS, ("Granger", "Contemporaneous", "Long-run"), strict=True))
MOST_NODES = 24
MOST_CURVES = 100
MOST_REGIMES = 20
NODE_ROOM = 0.075
MEANING = (
    "A Granger edge says that one channel's past helps to predict another. The other two join channels that "
    "move together, given all the rest: in the same row, or in the long run. Blue is positive, red negative."
)


def describe_network(result: Network) -> Picture:
    layout = Layout([result])
    edges = sorted(result.records(), key=lambda edge: -edge["score"])
    lines = (
        {
            "Network": TITLES[edge["network"]],
            "Edge": _edge_name(edge["network"], named(edge["source"]), named(edge["target"])),
            "Lag": str(edge["lag"] or ""),
            "Weight": f"{edge['weight']:#.3g}",
            "Standard errors from 0": f"{edge['score']:.1f}",
        }
        for edge in edges
    )
    table = table_of(lines, len(edges), ("Lag", "Weight", "Standard errors from 0"), which="surest")
    return Picture(
        f"Networks among {counted(len(result.names), 'channel')}",
        sentences(_fitted(result), *result.notes),
        [
            Section(
                "Networks",
                sentences(MEANING, layout.note),
                tiles=layout.tiles(0),
                across=layout.across,
                table=table,
            ),
            *tuning_sections(result),
        ],
    )


def describe_regimes(result: RegimeNetworks) -> Picture:
    shown = result.networks[:MOST_REGIMES]
    layout = Layout(shown)
    lines = (
        {
            "At row": f"{edge['change']:,}",
            "Network": TITLES[edge["network"]],
            "Edge": _edge_name(edge["network"], named(edge["source"]), named(edge["target"])),
            "Lag": str(edge["lag"] or ""),
            "What happened": edge["how"],
            **dict(zip(("Before", "After"), told_apart(edge["before"], edge["after"]), strict=True)),
            "Standard errors apart": f"{edge['score']:.1f}",
        }
        for edge in result.differences
    )
    count = len(result.differences)
    table = table_of(lines, count, ("At row", "Lag", "Before", "After", "Standard errors apart"))
    note = f"{counted(count, 'edge')} appeared, vanished or changed sign by more than chance."
    sections = [Section("Differences", note, table=table)]
    for k, (start, network) in enumerate(zip([0, *result.changes], shown, strict=False)):
        rows = (
            f"Rows {start:,} to {result.changes[k] - 1:,}"
            if k < len(result.changes)
            else f"From row {start:,}"
        )
        sections.append(Section(rows, _fitted(network), tiles=layout.tiles(k), across=layout.across))
    cut = f"The first {len(shown)} regimes are drawn." if len(shown) < len(result.networks) else ""
    title = f"Networks in {counted(len(result.networks), 'regime')}"
    return Picture(title, sentences(*result.notes, MEANING, layout.note, cut), sections)


def _fitted(network: Network) -> str:
    settings = network.settings
    factors = f", after taking out {counted(settings['factors'], 'factor')}" if settings["factors"] else ""
    return f"A VAR of order {settings['order']}{factors}."


def _edge_name(kind: str, source: str, target: str) -> str:
    return f"{source} {'→' if kind == 'granger' else '—'} {target}"


class Layout:
    """One order of the channels and one scale for all of some networks, so that they can be compared."""

    def __init__(self, networks: Sequence[Network]) -> None:
        names = networks[0].names
        links = sum(network.adjacency(kind) != 0 for network in networks for kind in KINDS) * np.ones(1)
        np.fill_diagonal(links, 0)
        degrees = (links + links.T).sum(axis=0)
        # Among many channels, those with no edge to another would only take up room.
        count = min(max(np.count_nonzero(degrees), MOST_NODES), MOST_CHANNELS)
        kept = np.sort(np.argsort(-degrees, kind="stable")[:count])
        self._names = [named(names[j]) for j in kept]
        self._weights = [[net.adjacency(kind)[np.ix_(kept, kept)] for kind in KINDS] for net in networks]
        self._counts = [[len(net.edges(kind)) for kind in KINDS] for net in networks]
        self._largest = max(float(np.abs(self._weights).max()), 0.1)
        self._as_graph = len(kept) <= MOST_NODES and np.max(self._counts) <= MOST_CURVES
        self.across = 3 if len(kept) <= (MOST_NODES // 2 if self._as_graph else MOST_NODES) else 2
        self.note = sentences(
            "A coloured node depends on its own past."
            if self._as_graph
            else "In the Granger matrix, the column drives the row.",
            f"The {len(kept)} channels with most edges to others are drawn."
            if len(kept) < len(names)
            else "",
        )

    def tiles(self, k: int) -> list[Grid | Graph]:
        tiles: list[Grid | Graph] = []
        for kind, weights, count in zip(KINDS, self._weights[k], self._counts[k], strict=True):
            title = f"{TITLES[kind]}: {counted(count, 'edge')}"
            if self._as_graph:
                tiles.append(self._graph(title, kind, weights))
            else:
                sides = ("source", "target") if kind == "granger" else ("channel", "channel")
                x, y = (Axis(side, len(weights), self._names, every=True) for side in sides)
                tiles.append(Grid(title, weights, x, y, (-self._largest, self._largest), DIVERGING))
        return tiles

    def _graph(self, title: str, kind: str, weights: Floats) -> Graph:
        count = len(weights)
        nodes = [
            Node(name, pi / 2 - 2 * pi * (j + 0.5) / count, _colour(own) if (own := weights[j, j]) else None)
            for j, name in enumerate(self._names)
        ]
        directed, edges = kind == "granger", []
        pairs = np.argwhere(weights - np.diag(weights.diagonal()) if directed else np.tril(weights, -1))
        for target, source in sorted(pairs.tolist(), key=lambda pair: abs(weights[*pair])):
            weight = float(weights[target, source])
            width = 0.008 + 0.035 * abs(weight) / self._largest
            curve, head = _route(rect(1, nodes[source].angle), rect(1, nodes[target].angle), width, directed)
            unit = "standardised coefficient" if directed else "partial correlation"
            label = f"{_edge_name(kind, nodes[source].name, nodes[target].name)}: {unit} {weight:.2f}"
            edges.append(Edge((source, target), curve, head, width, _colour(weight), label))
        return Graph(title, nodes, edges)


def _colour(weight: float) -> str:
    return COLOURS["positive" if weight > 0 else "negative"]


def _route(start: complex, end: complex, width: float, directed: bool) -> tuple[list[complex], list[complex]]:
    """Edges bow towards the centre. An arrow also keeps to its right, clear of the one that comes back."""
    control = 0.35 * (start + end) - (0.09j * (end - start) if directed else 0)
    leaving, arriving = ((b - a) / abs(b - a) for a, b in ((start, control), (control, end)))
    start, tip = start + NODE_ROOM * leaving, end - NODE_ROOM * arriving
    if not directed:
        return [start, control, tip], []
    size = 0.07 + 1.5 * width
    base = tip - size * arriving
    return [start, control, base], [tip, base + 0.45j * size * arriving, base - 0.45j * size * arriving]
