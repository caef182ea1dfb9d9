"""Text, however an editor, a shell or a spreadsheet saved it, and JSON lines."""

from __future__ import annotations

import gzip
import io
import itertools
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ._read_arrays import Batches
from ._read_columns import Column, Kind, choose

_BATCH_ROWS = 1024

# With no byte-order mark, the zeros of the first ASCII character tell the encoding.
_ENCODINGS = [
    (rb"\xff\xfe\0\0|.\0\0\0", "utf-32-le"),
    (rb"\0\0", "utf-32-be"),
    (rb"\xff\xfe|.\0", "utf-16-le"),
    (rb"\xfe\xff|\0", "utf-16-be"),
]
_SPACE = re.compile(r"\s*")


def lines(path: Path) -> Iterator[str]:
    """Each line of a file that may be gzipped. What a legacy code page garbles is a name, and never a number."""
    with path.open("rb") as raw:
        file: Any = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
        start = file.peek(4)
        encoding = next((name for mark, name in _ENCODINGS if re.match(mark, start, re.DOTALL)), "utf-8")
        with io.TextIOWrapper(file, encoding, errors="replace") as text:
            for number, line in enumerate(text, 1):
                # Files that were joined have a mark in the middle, and DOS tools leave an end-of-file character.
                clean = line.rstrip("\0\x1a").replace("\ufeff", "")
                if "\0" in clean:
                    raise ValueError(
                        f"it is not Parquet, HDF5, safetensors or NumPy's, nor text: line {number} has a NUL"
                    )
                yield clean


def batched(rows: Iterable[tuple[str, Sequence[float]]]) -> Batches:
    """Stacks rows, each of which comes with its place in the file."""
    batch: list[Sequence[float]] = []
    width = 0
    for place, row in rows:
        width = width or len(row)
        if not row:
            raise ValueError(f"{place} has no vector; drop such rows first")
        if len(row) != width:
            raise ValueError(f"{place} has {len(row)} components, but the rows before it have {width}")
        batch.append(row)
        if len(batch) == _BATCH_ROWS:
            yield np.array(batch, np.float64)
            batch.clear()
    if batch:
        yield np.array(batch, np.float64)


def json_lines(path: Path, wanted: str | None) -> Batches:
    """Records that are lists of numbers, or objects that hold one. A field inside another is `outer.inner`."""
    return batched(_vectors(path, wanted))


def _vectors(path: Path, wanted: str | None) -> Iterator[tuple[str, Sequence[float]]]:
    name = None
    for place, record in _records(path):
        fields = dict(_fields(record, ""))
        if name is None:
            kinds = {key: Kind.LISTS if _is_vector(value) else Kind.OTHER for key, value in fields.items()}
            if wanted is None and Kind.LISTS not in kinds.values():
                raise ValueError(f"{place} has no list of numbers: {json.dumps(record):.80}")
            name = list(fields)[choose(path, [Column(*pair) for pair in kinds.items()], wanted)[0]]
        if name not in fields:
            raise ValueError(f"{place} has no {name!r}" if name else f"{place} is not a list, as the first record is")
        if not _is_vector(fields[name]):
            raise ValueError(f"{place}: {name or 'it'} is not a list of numbers: {json.dumps(fields[name]):.80}")
        yield place, fields[name]


def _is_vector(value: object) -> bool:
    return isinstance(value, list) and set(map(type, value)) == {float}


def _fields(value: object, name: str) -> Iterator[tuple[str, Any]]:
    if not isinstance(value, dict):
        yield name, value
        return
    for key, inner in value.items():
        yield from _fields(inner, f"{name}.{key}" if name else key)


def _records(path: Path) -> Iterator[tuple[str, object]]:
    """The records of JSON lines, of indented values one after another, or of one array."""
    decoder = json.JSONDecoder(parse_int=float)
    numbered = enumerate(lines(path), 1)
    is_first = True
    for number, line in numbered:
        if not line.strip():
            continue
        # Indented JSON starts with a bracket alone, and is read whole.
        is_indented = is_first and line.strip() in ("[", "{", "[{")
        text = "".join(itertools.chain([line], (rest for _, rest in numbered))) if is_indented else line.rstrip()
        is_first, at, counted, own = False, 0, 0, number
        while (at := _SPACE.match(text, at).end()) < len(text):  # type: ignore[union-attr]
            own, counted = own + text.count("\n", counted, at), at
            try:
                value, at = decoder.raw_decode(text, at)
            except json.JSONDecodeError as error:
                fault = f"line {number + error.lineno - 1} is not JSON at {text[error.pos :][:30]!r}: {error.msg}"
                raise ValueError(f"{fault}; give one record a line, with no title or separator") from error
            if isinstance(value, list) and value and isinstance(value[0], list | dict):
                yield from ((f"line {own}, record {rank}", record) for rank, record in enumerate(value, 1))
            else:
                yield f"line {own}", value
