import gzip
import json

import numpy as np
import pandas as pd
import pytest

from grand_ann.convert import convert

ROWS = [[0.5, -1.25, 3.0], [4.0, 0.125, -6.5], [7.75, 8.0, 0.0], [-2.0, 1e-05, 2.5]]


def table(separator=",", before=(), after=()):
    """The rows as lines. In the cells around a row, `{}` is its number."""
    lines = ([*before, *map(str, row), *after] for row in ROWS)
    return "".join(separator.join(cells).replace("{}", str(at)) + "\n" for at, cells in enumerate(lines))


def each(template):
    """A line for each row, whose list stands in place of `@`."""
    return "".join(template.replace("@", json.dumps(row)) + "\n" for row in ROWS)


@pytest.fixture
def read(tmp_path):
    def read(content, name="data", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return np.load(convert(tmp_path / name, tmp_path / "out", overwrite=True, **options).base)

    return read


def is_clean(found):
    return np.array_equal(found, np.array(ROWS, np.float32))


@pytest.mark.parametrize("text", ["größe,a,b,c\n" + table(before=["café"]), table(), each('{"größe": @}')])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end_reads_like_the_clean_file(read, text, end):
    text = text.replace("\n", end)
    for encoding in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"):
        assert is_clean(read(text.encode(encoding))), encoding
        assert is_clean(read(f"\ufeff{end}{text}{end}\x1a".encode(encoding))), encoding
    assert is_clean(read(text.rstrip().encode("cp1252")))
    assert is_clean(read(gzip.compress(text.encode("utf-16"))))


@pytest.mark.parametrize("separator", [",", ", ", ";", "\t", "|", " ", "   "])
@pytest.mark.parametrize("title", ["", "Export of 2024\n\n", "Vectors, version 2\n"])
def test_any_separator_header_and_title_reads_like_the_clean_file(read, separator, title, caplog):
    header = separator.join(["id", "x", "y", "z"]) + "\n"
    body = table(separator, before=["{}"])
    assert is_clean(read(title + header + body))
    assert ("took line 1 for a title" in caplog.text) == bool(title)


@pytest.mark.parametrize(
    "text",
    [
        table(";").replace(".", ","),
        "sep=;\nx;y;z\n" + table(";"),
        "My vectors,,\nx,y,z\n,,\n" + table(),
        "Export of 2024\n" + table("\t"),
        "My vectors,,\n,,\n" + table(),
        pd.DataFrame(ROWS).add_prefix("v")[["v2", "v0", "v1"]].to_csv(),
        table(after=[""]),
        table().replace("-", "\N{MINUS SIGN}"),
        "".join(",".join(f'"{value}"' for value in row) + "\n" for row in ROWS).replace(".", ","),
        "x,y,z\n" + table().replace("\n4.0", "\nx,y,z\n4.0"),
        "4 3\n" + table(" ", before=['"']),
        table("\t", before=["word"], after=["other words, too"]),
        pd.DataFrame(ROWS).to_csv(),
        pd.DataFrame(ROWS).to_csv(index=False),
        pd.DataFrame(ROWS, columns=[1, 2, 3]).to_csv(index=False),
        pd.DataFrame(ROWS).add_prefix("dim_").assign(year=[2020, 1999, 2001, 7]).to_csv(),
        pd.DataFrame({"text": 'a "b",\n1, 2', "v": [np.array(row) for row in ROWS]}).to_csv(),
        each('7,"@"').replace("[", "{").replace("]", "}"),
        each("7\t@"),
        each("word\t@").replace("[", "").replace("]", "").replace(" ", ""),
        each("@"),
        each('{"id": 1, "tags": ["a"], "data": {"embedding": @}}'),
        json.dumps(ROWS),
        json.dumps([{"v": row} for row in ROWS], indent=2),
        "".join(json.dumps({"v": row}, indent=2) + "\n" for row in ROWS),
    ],
)
def test_the_forms_that_tools_write_read_like_the_clean_file(read, text):
    assert is_clean(read(text))


@pytest.mark.parametrize(
    ("text", "doubt", "column"),
    [
        (table(before=["{}"]), "column 1 may be an id", "2:4"),
        (table(after=["1{}"]), "column 4 may be an id or a label", "1:3"),
        ("n,x,y,z\n" + table(before=["{}"]), "column 'n' may be an id", "X:z"),
        ("score,v1,v2,v3\n" + table(before=["0.{}"]), "column 'score' is not named like", "v1:v3"),
        (table(before=["0.5", "a"]), "column 2 holds something other", "3:5"),
    ],
)
def test_a_column_that_may_not_be_a_component_is_left_to_the_user(read, text, doubt, column):
    with pytest.raises(ValueError, match=f"{doubt}.*--column"):
        read(text)
    assert is_clean(read(text, column=column))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table().replace("-1.25", "NA"), "line 1: component 1 is 'NA'"),
        (table().replace("8.0", ""), "line 3: component 1 is ''"),
        (table().replace("0.5,", "", 1), "line 1 has 2 fields, but the others have 3"),
        (table().replace("8.0", "8,0"), "line 3 has 4 fields"),
        (table()[:-5], "line 4 has 2 fields"),
        ("Export,2024,\n" + table(), "line 1: component 0 is 'Export'.*title"),
        (table(";").replace(".", ",").replace("8,0", "1.000"), "line 3: component 1 is '1.000'.*decimal comma"),
        ("1,234;5\n7;2,500\n", "1,234 may mark decimals or thousands"),
        (table(before=["a"]).replace("a,7", '"a,7'), "line 3 has a quotation mark out of place"),
        (each("7,@"), "column 2 holds something other"),
        (
            table().replace("-1.25", "(1.25)").replace("-6.5", "(6.5)").replace("0.125", "(1)"),
            r"line 1: component 1 is '\(1.25\)'",
        ),
        (table(":"), "no numbers that a comma"),
        (pd.DataFrame({"v": [np.arange(2000.0)] * 2}).to_csv(), r"line 2: NumPy printed only the ends"),
        (each('a,"@"').replace("[7.75, 8.0, 0.0]", ""), "line 3 has no vector"),
        (each("@").replace("8.0, ", ""), "line 3 has 2 components"),
        (each("@").replace("8.0", "null"), r"line 3: it is not a list of numbers: \[7.75, null"),
        (each("@")[:-4], "line 4 is not JSON"),
        (each('{"v": @}').replace('"v": [7', '"w": [7'), "line 3 has no 'v'"),
        ('{"title": "a"}\n' + each('{"v": @}'), "line 1 has no list of numbers"),
        (gzip.compress(table().encode())[:-9], "cut short"),
    ],
)
def test_a_fault_is_named_with_its_line_and_never_skipped(read, text, cause):
    with pytest.raises(ValueError, match=f"data: .*{cause}"):
        read(text)


def test_a_last_row_that_may_be_a_total_gets_a_warning(read, caplog):
    assert len(read(table(before=["word"]) + "Total,10.25,6.875,-1.0\n")) == 5
    assert "line 5 for a vector; remove it if it is a total" in caplog.text


def test_a_title_above_json_lines_is_named(read):
    with pytest.raises(ValueError, match=r"line 1 is not JSON at 'My vectors'.*no title"):
        read("My vectors\n" + each("@"), "data.jsonl")


def test_a_long_table_of_wide_lists_is_read_whole(read):
    rows = np.random.default_rng(1).normal(size=(1100, 4)).astype(np.float32)
    assert np.array_equal(read(pd.DataFrame(rows).to_csv()), rows)
    wide = np.random.default_rng(2).normal(size=(2, 32768)).astype(np.float32)
    assert np.array_equal(read(pd.DataFrame({"v": wide.tolist()}).to_csv()), wide)
