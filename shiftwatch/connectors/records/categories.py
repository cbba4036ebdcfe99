"""A record's categories, as the numbers that stand for their values."""

from shiftwatch.connectors.records.decode import Row, flatten
from shiftwatch.connectors.records.fields import Layout, time_field
from shiftwatch.connectors.records.lists import lists_by_position
from shiftwatch.connectors.records.shape import Shape
from shiftwatch.stream.labels import IsCategory, Labels


def with_codes(row: Row, is_category: IsCategory, labels: Labels, known: Shape | Layout) -> Row:
    """The row, flattened. A key's first row has no shape yet, and is `known` only by the layout."""
    if isinstance(known, Shape):
        leaves, time = flatten(row, known.layout.ignore, known.by_position), known.time
    else:
        leaves = flatten(row, known.ignore, lists_by_position(known.named_fields))
        time = time_field(leaves, known)
    return {
        name: labels.code(cell) if name != time and is_category(name) else cell
        for name, cell in leaves.items()
    }
