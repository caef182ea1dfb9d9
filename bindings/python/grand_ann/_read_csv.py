"""Tables as text. Their first rows tell the separator, the decimal mark, the header and any title above it."""

from __future__ import annotations

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ._read_arrays import Batches
from ._read_columns import SAMPLE_ROWS, Column, Kind, choose, log
from ._read_text import batched, lines

# Between equals the first wins. A space stands for any run of spaces and tabs, with no quoting, as in GloVe's files.
_SEPARATORS = ",;\t| "
_SNIFFED_ROWS = 20
_LONGEST_CELL = 16 << 20

_DIGITS = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_NUMBER = re.compile(rf"{_DIGITS}|[-+]?(?:nan|inf|infinity)", re.IGNORECASE)
_COMMA_NUMBER = re.compile(r"[-+]?\d+,\d+(?:[eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
# As Python, NumPy and PostgreSQL print a list, or three numbers and more with no brackets.
_LIST = re.compile(
    rf"[\[({{]\s*{_DIGITS}[,\s].*[\])}}]|{_DIGITS}(?:, ?{_DIGITS}){{2,}}|{_DIGITS}(?: +{_DIGITS}){{2,}}", re.DOTALL
)
_GARBLED = re.compile(rf"[\W\deE]*\d[\W\deE]*|.*\W{_DIGITS}\.\d+\W*")
_TOTAL = re.compile(r"(?:(?:grand )?totals?|sum|mean|average):?", re.IGNORECASE)


class _Record(NamedTuple):
    line: int
    cells: list[str]


def table(path: Path, wanted: str | None) -> Batches:
    """The vectors of a CSV file, or of its like with another separator."""
    return batched(_vectors(path, wanted))


def _vectors(path: Path, wanted: str | None) -> Iterator[tuple[str, Sequence[float]]]:
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    separator = max(_SEPARATORS, key=lambda separator: _share_understood(path, separator))
    records = _records(path, separator, strict=True)
    header, sample = _head(path, list(itertools.islice(records, SAMPLE_ROWS)))
    width = Counter(len(record.cells) for record in sample).most_common(1)[0][0]
    alike = [record.cells for record in sample if len(record.cells) == width]
    columns = [_column(header[at] if header else None, [cells[at] for cells in alike]) for at in range(width)]
    # A separator at the end of every line makes no column.
    while len(columns) > 1 and not columns[-1].name and not any(cells[len(columns) - 1] for cells in alike):
        columns.pop()
    chosen = choose(path, columns, wanted)
    are_lists = len(chosen) == 1 and columns[chosen[0]].kind is Kind.LISTS
    comma = not are_lists and _has_decimal_comma([cells[at] for cells in alike for at in chosen])

    for line, cells in itertools.chain(sample, records):
        if cells == header:
            continue
        if len(cells) < len(columns) or any(cells[len(columns) :]):
            raise ValueError(f"line {line} has {len(cells)} fields, but the others have {width}; mend or remove it")
        words = _items(cells[chosen[0]]) if are_lists else [cells[at] for at in chosen]
        yield f"line {line}", _numbers(line, words, comma)
    if any(map(_TOTAL.fullmatch, cells)):
        log.warning("%s: took line %d for a vector; remove it if it is a total", path, line)


def _records(path: Path, separator: str, *, strict: bool) -> Iterator[_Record]:
    """Each record that is not blank, with the line on which it starts."""
    if separator == " ":
        rows = (re.split(r"[ \t]+", line.strip(" \t\n")) for line in lines(path))
        yield from (_Record(line, cells) for line, cells in enumerate(rows, 1) if any(cells))
        return
    reader, line = csv.reader(lines(path), delimiter=separator, skipinitialspace=True, strict=strict), 1
    try:
        for row in reader:
            cells = [cell.strip().replace("\N{MINUS SIGN}", "-") for cell in row]
            if any(cells):
                yield _Record(line, cells)
            elif strict and len(cells) > 1:
                log.warning("%s: line %d is empty, and gets no row number", path, line)
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise ValueError(f"line {line} has a quotation mark out of place: {error}") from error


def _share_understood(path: Path, separator: str) -> float:
    """The share of the first records' characters that this separator turns into numbers or bracketed lists."""
    understood, total = 0.0, 1
    records = list(itertools.islice(_records(path, separator, strict=False), _SNIFFED_ROWS))
    # The earlier half may be a title and a header.
    for _, cells in records[len(records) // 2 :]:
        total += sum(map(len, cells))
        # A line that was not split at all may look like a bare list, or like a number with a decimal comma.
        weight = 1.0 if len(cells) > 1 or not cells[0][-1].isdigit() else 0.5
        understood += weight * sum(len(cell) for cell in cells if _is_data(cell))
    return round(understood / total, 2)


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _COMMA_NUMBER.fullmatch(cell))


def _is_data(cell: str) -> bool:
    return _is_number(cell) or bool(_LIST.fullmatch(cell))


def _head(path: Path, records: list[_Record]) -> tuple[list[str] | None, list[_Record]]:
    """The header if there is one, and the records after it. Whatever stands above is left out with a warning."""
    widths = Counter(len(cells) for _, cells in reversed(records) if any(map(_is_data, cells)))
    if not widths:
        raise ValueError("its first lines hold no numbers that a comma, semicolon, tab, bar or space separates")
    width = widths.most_common(1)[0][0]

    def is_data(at: int) -> bool:
        cells = records[at].cells
        found = sum(map(_is_data, cells))
        if len(cells) == width:
            return found > 0 and not _numbers_columns(cells, records[at + 1 :])
        # word2vec's files start with the counts of words and components.
        is_counts = len(cells) == 2 and cells[0].isdecimal() and cells[1] == str(width - 1)
        return not is_counts and (2 * found > len(cells) or any(map(_LIST.fullmatch, cells)))

    first = next((at for at in range(len(records)) if is_data(at)), len(records) - 1)
    above, header = records[:first], None
    # A spreadsheet pads a title with empty cells, while a header leaves at most the index unnamed.
    names = above[-1].cells if above else []
    if len(names) == width and all(
        name or not cell for name, cell in zip(names[1:], records[first].cells[1:], strict=False)
    ):
        line, header = above.pop()
        if any(map(_is_number, header)):
            log.warning("%s: took line %d for the columns' numbers", path, line)
    for line, cells in above:
        log.warning("%s: took line %d for a title: %.60s", path, line, " ".join(cells).strip())
    return header, records[first:]


def _numbers_columns(cells: Sequence[str], below: Sequence[_Record]) -> bool:
    """Whether a record is a header that counts the columns, as that of pandas does from 0."""
    numbers = [cell for cell in cells if _is_data(cell)]
    start = 1 if numbers[0] == "1" else 0
    if len(numbers) < 2 or not below or numbers != [str(number) for number in range(start, start + len(numbers))]:
        return False
    return start == 0 or len(numbers) > 8 or any(_is_number(cell) and not cell.isdecimal() for cell in below[0].cells)


def _column(name: str | None, cells: Sequence[str]) -> Column:
    cells = [cell for cell in cells if cell]
    numbers = [float(cell.replace(",", ".")) for cell in cells if _is_number(cell)]
    if numbers and 2 * len(numbers) >= len(cells):
        return Column(name, Kind.NUMBERS, numbers)
    for kind, pattern in ((Kind.LISTS, _LIST), (Kind.GARBLED, _GARBLED)):
        if 2 * sum(bool(pattern.fullmatch(cell)) for cell in cells) >= max(len(cells), 1):
            return Column(name, kind)
    return Column(name, Kind.OTHER)


def _has_decimal_comma(cells: Sequence[str]) -> bool:
    commas = [cell for cell in cells if _COMMA_NUMBER.fullmatch(cell)]
    if commas and all(map(_THOUSANDS.fullmatch, commas)):
        raise ValueError(f"the comma of {commas[0]} may mark decimals or thousands; save the numbers without commas")
    return len(commas) > sum("." in cell for cell in cells)


def _items(cell: str) -> list[str]:
    inner = cell.strip("[](){} \n")
    return inner.split(",") if "," in inner else inner.split()


def _numbers(line: int, words: Sequence[str], comma: bool) -> list[float]:
    numbers = []
    for word in words:
        try:
            # Beside decimal commas, a point marks thousands or is a slip.
            numbers.append(float(word.replace(".", "?").replace(",", ".") if comma else word))
        except ValueError:
            if word.strip() == "...":
                raise ValueError(
                    f"line {line}: NumPy printed only the ends of the vector; save its .tolist()"
                ) from None
            mark = "comma" if comma else "point"
            fault = f"line {line}: component {len(numbers)} is {word!r:.40}, not a number with a decimal {mark}"
            raise ValueError(f"{fault}; mend it, or remove the line if it is a title or a total") from None
    return numbers
