"""Tables: which of their columns hold the vectors, and Parquet.

A table has either one column of lists, or a column for each component. In the second kind an id or a label would pass
for a component, so a choice in doubt is left to the user.
"""

from __future__ import annotations

import itertools
import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from typing import Any

import numpy as np

from ._read_arrays import Batches, need

log = logging.getLogger("grand_ann.convert")

SAMPLE_ROWS = 100
_PARQUET_BATCH_ROWS = 4096

# Names of columns that are not components, the index that pandas writes among them.
_NOT_COMPONENT = re.compile(r"|.*[_ ]id|id|idx|index|key|row|label|class|target|unnamed: \d+|__index_level_\d+__")
_NUMBERED = re.compile(r"(.*?)(\d+)\W?")


class Kind(Enum):
    """What a column holds."""

    LISTS = auto()
    NUMBERS = auto()
    OTHER = auto()
    GARBLED = auto()
    """Digits that make no number, as when a list was split at its commas."""


@dataclass(frozen=True)
class Column:
    """A column, as the table's first rows show it."""

    name: str | None
    kind: Kind
    numbers: Sequence[float] = ()

    def is_whole(self) -> bool:
        """Whether it has no fractions."""
        return all(float(number).is_integer() for number in self.numbers)

    def counts_up(self) -> bool:
        """Whether it looks like a row number."""
        rises = all(a < b for a, b in itertools.pairwise(self.numbers))
        return len(self.numbers) > 2 and rises and self.is_whole()


def choose(path: Path, columns: Sequence[Column], wanted: str | None) -> list[int]:
    """The places of the columns that hold the vectors. `wanted` is a name, a number from 1, or FIRST:LAST of those."""
    if wanted is not None:
        return _find(columns, wanted)
    lists = [at for at, column in enumerate(columns) if column.kind is Kind.LISTS]
    if len(lists) > 1:
        raise ValueError(f"it has lists in {_titles(columns, lists)}; give --column the one of the vectors")
    if lists:
        return lists
    chosen = _components(columns)
    if rest := sorted(set(range(len(columns))) - set(chosen)):
        log.warning("%s: left out %s; --column FIRST:LAST chooses otherwise", path, _titles(columns, rest))
    return chosen


def _components(columns: Sequence[Column]) -> list[int]:
    def doubt(at: int, what: str) -> ValueError:
        remedy = f"give --column FIRST:LAST for the components, by names or from 1 to {len(columns)}"
        return ValueError(f"{_titles(columns, [at])} {what}; {remedy}")

    names = [column.name.casefold() if column.name is not None else None for column in columns]
    candidates = [at for at, name in enumerate(names) if name is None or not _NOT_COMPONENT.fullmatch(name)]
    numeric = [at for at in candidates if columns[at].kind is Kind.NUMBERS]
    numbered = {at: match for at in candidates if (match := _NUMBERED.fullmatch(names[at] or ""))}
    numeric_stems = [numbered[at][1] for at in numeric if at in numbered]
    is_family = len(numeric_stems) > 1 and len(set(numeric_stems)) == 1
    chosen = numeric
    if is_family:
        # A column that is named like the components is one, so that its bad cell is an error.
        family = [at for at, match in numbered.items() if match[1] == numeric_stems[0]]
        chosen = sorted(family, key=lambda at: int(numbered[at][2]))
    if not chosen:
        found = _titles(columns, range(len(columns)))
        raise ValueError(f"it has no column of numbers or of lists of numbers, only {found}")

    for at in sorted(set(candidates) - set(chosen)):
        if is_family and not columns[at].is_whole():
            raise doubt(at, "is not named like the other numbers")
        if not is_family and (columns[at].kind is Kind.GARBLED or chosen[0] < at < chosen[-1]):
            raise doubt(at, "holds something other than plain numbers")
    has_fractions = not all(columns[at].is_whole() for at in chosen)
    for at in (chosen[0], chosen[-1]):
        is_label = not is_family and has_fractions and columns[at].is_whole() and len(set(columns[at].numbers)) > 1
        if is_label or (columns[at].counts_up() and not all(columns[other].counts_up() for other in chosen)):
            raise doubt(at, "may be an id or a label")
    return chosen


def _find(columns: Sequence[Column], wanted: str) -> list[int]:
    def places(word: str) -> list[int]:
        word = word.strip()
        named = [at for at, column in enumerate(columns) if column.name == word]
        named = named or [
            at for at, column in enumerate(columns) if word.casefold() == (column.name or "\0").casefold()
        ]
        if len(named) > 1:
            raise ValueError(f"it has {len(named)} columns called {word!r}; give --column a number")
        return named or ([int(word) - 1] if word.isdecimal() and 1 <= int(word) <= len(columns) else [])

    if found := places(wanted):
        return found
    first, _, last = wanted.partition(":")
    if last and (start := places(first)) and (end := places(last)) and start <= end:
        return list(range(start[0], end[0] + 1))
    raise ValueError(f"it has no column {wanted!r}, only {_titles(columns, range(len(columns)))}")


def _titles(columns: Sequence[Column], places: Sequence[int]) -> str:
    titles = [repr(columns[at].name) if columns[at].name else str(at + 1) for at in places]
    shown = titles if len(titles) <= 8 else [*titles[:6], "...", titles[-1]]
    return f"column{'s' * (len(titles) > 1)} {', '.join(shown)}"


def parquet(path: Path, wanted: str | None) -> Batches:
    """The vectors of a Parquet file, whose other columns are not read."""
    arrow = need("pyarrow", "Parquet")
    try:
        with need("pyarrow.parquet", "Parquet").ParquetFile(path) as file:
            columns = _describe(arrow, file)
            chosen = [columns[at] for at in choose(path, columns, wanted)]
            are_lists = len(chosen) == 1 and chosen[0].kind is Kind.LISTS
            if not are_lists and (odd := next((one for one in chosen if one.kind is not Kind.NUMBERS), None)):
                raise ValueError(f"column {odd.name!r} holds {file.schema_arrow.field(odd.name).type}; give numbers")
            names, done = [column.name for column in chosen], 0
            for batch in file.iter_batches(_PARQUET_BATCH_ROWS, columns=names):
                # A null number becomes NaN here, which the writer refuses.
                if are_lists:
                    yield _lists(batch.column(0), done)
                else:
                    yield np.column_stack(
                        [column.to_numpy(zero_copy_only=False) for column in batch.select(names).columns]
                    )
                done += batch.num_rows
    except (arrow.ArrowException, OSError) as error:
        raise ValueError(f"it is damaged or cut short: {error}") from error


def _describe(arrow: Any, file: Any) -> list[Column]:
    def is_number(kind: Any) -> bool:
        return bool(arrow.types.is_integer(kind) or arrow.types.is_floating(kind))

    def holds_lists(kind: Any) -> bool:
        kind = getattr(kind, "storage_type", kind)
        return arrow.types.is_nested(kind) and is_number(getattr(kind, "value_type", kind))

    numeric = [field.name for field in file.schema_arrow if is_number(field.type)]
    first = next(file.iter_batches(SAMPLE_ROWS, columns=numeric), None)
    sample = first.to_pydict() if first else {}
    return [
        Column(field.name, Kind.NUMBERS, [number for number in sample.get(field.name, ()) if number is not None])
        if is_number(field.type)
        else Column(field.name, Kind.LISTS if holds_lists(field.type) else Kind.OTHER)
        for field in file.schema_arrow
    ]


def _lists(column: Any, first_row: int) -> Any:
    column = getattr(column, "storage", column)
    lengths = need("pyarrow.compute", "Parquet").list_value_length(column).fill_null(0).to_numpy()
    if not lengths.all():
        raise ValueError(f"row {first_row + lengths.argmin()} has no vector; drop such rows first")
    if (odd := np.flatnonzero(lengths != lengths[0])).size:
        raise ValueError(
            f"row {first_row + odd[0]} has {lengths[odd[0]]} components, but the one before has {lengths[0]}"
        )
    return column.flatten().to_numpy(zero_copy_only=False).reshape(len(lengths), -1)
