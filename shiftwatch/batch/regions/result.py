"""The answer of `regions`: a tree of rectangles."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from shiftwatch.batch.regions.field import Field
from shiftwatch.batch.result import Result
from shiftwatch.kernels.jit import Ints
from shiftwatch.stats.design import Floats

Span = tuple[int, int]


@dataclass(frozen=True, eq=False, slots=True)
class Region:
    """The rectangle `cube[w[0]:w[1], h[0]:h[1]]`. Only a leaf has a `label`.

    `change` holds, for each axis, the first index past the cut, or None where the axis is not cut.
    Its `intervals` are whole cells and include both ends. `vanishing_intervals` are those for a small jump.
    """

    w: Span
    h: Span
    cells: int
    mean: Floats
    label: int | None
    change: tuple[int | None, ...]
    intervals: tuple[Span | None, ...]
    vanishing_intervals: tuple[tuple[float, float] | None, ...]
    children: list["Region"]

    def __repr__(self) -> str:
        return f"Region(w={self.w}, h={self.h}, change={self.change}, label={self.label})"

    def walk(self) -> Iterator["Region"]:
        """This region and all below it, level by level."""
        queue = [self]
        for region in queue:
            yield region
            queue.extend(region.children)


@dataclass(frozen=True, eq=False)
class Regions(Result):
    """A field split into rectangles. `labels[w, h]` indexes `leaves`; `fitted` has the input's shape."""

    tree: Region
    labels: Ints
    fitted: Floats
    noise: Floats
    confidence: float
    data: Field

    @property
    def change(self) -> tuple[int | None, ...]:
        return self.tree.change

    @property
    def intervals(self) -> tuple[Span | None, ...]:
        return self.tree.intervals

    @property
    def vanishing_intervals(self) -> tuple[tuple[float, float] | None, ...]:
        return self.tree.vanishing_intervals

    @property
    def leaves(self) -> list[Region]:
        return [region for region in self.tree.walk() if not region.children]

    def __repr__(self) -> str:
        count = self.labels.max() + 1
        return f"Regions(count={count}, change={self.change}, intervals={self.intervals})"

    def records(self) -> Iterator[dict[str, Any]]:
        """The tree, parents first: a `split` or a `region` for each rectangle."""
        parents: list[int | None] = [None]
        for number, region in enumerate(self.tree.walk()):
            parents.extend([number] * len(region.children))
            record: dict[str, Any] = {
                "kind": "split" if region.children else "region",
                "id": number,
                "parent": parents[number],
                "w": region.w,
                "h": region.h,
                "cells": region.cells,
            }
            if self.data.coordinates is not None:
                spans = zip(self.data.axes, self.data.coordinates, (region.w, region.h), strict=True)
                record["extent"] = {
                    axis: (float(places[start]), float(places[stop - 1]))
                    for axis, places, (start, stop) in spans
                }
            if region.children:
                record["change"], record["intervals"] = region.change, region.intervals
                record["vanishing_intervals"] = region.vanishing_intervals
            else:
                record["label"] = region.label
                record["mean"] = dict(zip(self.data.names, region.mean.tolist(), strict=True))
            yield record

    def to_frame(self) -> Any:
        """A row for each leaf, indexed by its label."""
        import pandas as pd

        bounds = ["w_start", "w_stop", "h_start", "h_stop", "cells"]
        rows = [(*leaf.w, *leaf.h, leaf.cells, *leaf.mean) for leaf in self.leaves]
        columns = [*bounds, *(f"mean_{name}" for name in self.data.names)]
        return pd.DataFrame(rows, columns=columns).rename_axis("label")
