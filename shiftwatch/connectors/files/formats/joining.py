"""Several files, or those in an archive, as one sheet. Columns are matched by name."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

from shiftwatch.connectors.files.formats.sheet import (
    FILE_STEP,
    Block,
    NoRows,
    Row,
    Sheet,
    Wanted,
    check_width,
)
from shiftwatch.connectors.records.names import fold, listed
from shiftwatch.data.panel import Name
from shiftwatch.errors import InputError

FILE = "file"
PREVIEW_ROWS = 6000


@dataclass(frozen=True)
class Member:
    """`open` takes the names for rows that have no header, and where to send notes."""

    name: str
    open: Callable[[Sequence[Name], Callable[[str], None]], Sheet]
    size: int = 0


def join_sheets(
    members: list[Member], known: Sequence[Name], tell: Callable[[str], None], *, alike_only: bool = False
) -> Sheet:
    """With `alike_only`, files are passed over unless they have the columns of the largest."""
    if len(members) == 1:
        return members[0].open(known, tell)
    first, heads, refusals = None, {}, []
    # Only the first file stays open. Each of the others leaves a few rows to judge it by.
    for member in sorted(members, key=lambda member: -member.size):
        try:
            with _naming(member):
                sheet = member.open(first.names if first else known, lambda _: None)
                if not sheet.sample:
                    raise NoRows("there are no rows of data")
                shared = set(map(fold, sheet.names)) & set(map(fold, (first or sheet).names))
                if len(shared) < (len((first or sheet).names) if alike_only else 1):
                    raise InputError("it has other columns than the first file")
        except InputError as refusal:
            if not (alike_only or isinstance(refusal, NoRows)):
                raise
            refusals.append(refusal)
            continue
        first = first or sheet
        heads[member] = sheet.names, sheet.sample[: max(30, PREVIEW_ROWS // len(members))]
    if first is None:
        raise refusals[0] if refusals else NoRows("it holds no files")
    if passed := [member.name for member in members if member not in heads]:
        tell(f"Passed over {listed(passed)}: empty, or not like {next(iter(heads)).name}.")
    if len(heads) == 1:
        return next(iter(heads)).open(known, tell)
    return _Joined([member for member in members if member in heads], tell).sheet(first, heads)


class _Joined:
    def __init__(self, members: list[Member], tell: Callable[[str], None]) -> None:
        self._members, self._tell = members, tell
        self._names: list[Name] = []
        self._places: dict[str, int] = {}

    def sheet(self, first: Sheet, heads: dict[Member, tuple[list[Name], list[Row]]]) -> Sheet:
        self._header, lead = list(first.names), next(iter(heads))
        with_more = [member for member, (names, _) in heads.items() if self._add(names) and member != lead]
        self._add([FILE if FILE not in self._places else f"{FILE} name"])
        self._label = len(self._names) - 1

        def aligned(member: Member, rows: list[Row]) -> list[Row]:
            own = {self._places[fold(name)]: at for at, name in enumerate(heads[member][0])}
            places = [own.get(at) for at in range(self._label)]
            return [[*(None if at is None else row[at] for at in places), member.name] for row in rows]

        def preview() -> list[Row]:
            rows = aligned(lead, first.preview() or first.sample)
            rows += [row for member in heads if member != lead for row in aligned(member, heads[member][1])]
            # Exports that overlap repeat their rows, which does not make them two series.
            return list({tuple(row[:-1]): row for row in rows}.values())

        def text() -> Iterator[bytes]:
            return (chunk for member in heads for chunk in member.open(self._header, lambda _: None).text())

        others = with_more if len(first.sample) >= 30 else list(heads)[1:30]
        sample = aligned(lead, first.sample) + [
            row for one in others for row in aligned(one, heads[one][1][:30])
        ]
        files = [member.name for member in self._members]
        return replace(
            first,
            names=self._names,
            sample=sample,
            blocks=self._blocks,
            preview=preview,
            text=text,
            files=files,
        )

    def _add(self, names: Sequence[Name]) -> bool:
        before = len(self._names)
        for name in names:
            if self._places.setdefault(fold(name), len(self._names)) == len(self._names):
                self._names.append(name)
        check_width(len(self._names))
        return len(self._names) > before

    def _tell_of(self, member: Member, note: str) -> None:
        self._tell(f"{member.name}: {note}")

    def _blocks(self, wanted: Wanted) -> Iterator[Block]:
        for number, member in enumerate(self._members):
            with _naming(member):
                sheet = member.open(self._header, partial(self._tell_of, member))
                places = [self._places.get(fold(name), -1) for name in sheet.names]
                for block in sheet.blocks({at: wanted[to] for at, to in enumerate(places) if to in wanted}):
                    self._add([sheet.names[at] for at in block.columns])
                    columns = {
                        at: [member.name if at == self._label else None] * len(block.lines) for at in wanted
                    }
                    columns |= {self._places[fold(sheet.names[at])]: own for at, own in block.columns.items()}
                    shift = number * FILE_STEP
                    faults = [(line + shift, fault) for line, fault in block.faults]
                    yield Block(block.line_numbers + shift, columns, faults, block.offset)


@contextmanager
def _naming(member: Member) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(f"{member.name}: {error}") from None
