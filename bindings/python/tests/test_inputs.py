import tracemalloc

import ml_dtypes
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from grand_ann import Bitset, Index, InvalidInputError


def misaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), array.dtype, offset=1).reshape(array.shape)


MESSY = {
    "list": lambda array: array.tolist(),
    "float64": lambda array: array.astype(np.float64),
    "int32": lambda array: array.astype(np.int32),
    "uint64": lambda array: array.astype(np.uint64),
    "big-endian": lambda array: array.astype(array.dtype.newbyteorder(">")),
    "strided": lambda array: np.repeat(array, 2, axis=-1)[..., ::2],
    "reversed": lambda array: array[::-1].copy()[::-1],
    "fortran": np.asfortranarray,
    "misaligned and read-only": misaligned,
    "memoryview": memoryview,
    "generator": lambda array: (row for row in array),
    "subclass": np.ma.array,
}


@pytest.mark.parametrize("kind", MESSY)
def test_messy_input_gives_the_result_of_clean_input(index, vectors, kind):
    messy, other = MESSY[kind], Index(8, device="cpu")
    other.insert(messy(np.arange(500)), messy(vectors))
    assert other.to_bytes() == index.to_bytes()
    assert_array_equal(other.search(messy(vectors[:9]), 4), index.search(vectors[:9], 4))
    assert_array_equal(other.search(messy(vectors[0]), np.int32(4), np.int8(9)), index.search(vectors[:1], 4, 9))


def arrow_lists(rows):
    return pa.array(rows, pa.list_(pa.float32()))


COLUMNS = {
    "pandas of lists": pd.Series,
    "pandas with other labels": lambda rows: pd.Series(rows, index=range(len(rows), 0, -1)),
    "pandas of arrays": lambda rows: arrow_lists(rows).to_pandas(),
    "pandas over Arrow": lambda rows: pd.Series(pd.arrays.ArrowExtensionArray(arrow_lists(rows))),
    "Arrow lists": arrow_lists,
    "Arrow large lists of doubles": lambda rows: pa.array(rows, pa.large_list(pa.float64())),
    "Arrow slice": lambda rows: arrow_lists([[1.0], *rows])[1:],
    "Arrow chunks": lambda rows: pa.chunked_array([arrow_lists(rows[:3]), arrow_lists(rows[3:])]),
}
FIXED_COLUMNS = {
    f"Arrow fixed lists of {kind}": lambda rows, kind=kind: arrow_lists(rows).cast(pa.list_(kind, 8))
    for kind in (pa.float32(), pa.float16(), pa.int8())
}


@pytest.mark.parametrize("kind", COLUMNS | FIXED_COLUMNS)
def test_a_column_of_lists_gives_the_result_of_a_matrix(index, vectors, kind):
    column, other = (COLUMNS | FIXED_COLUMNS)[kind], Index(8, device="cpu")
    other.insert(pa.array(range(500)), column(vectors.tolist()))
    assert other.to_bytes() == index.to_bytes()
    # A column as long as a vector is still a batch.
    for count in (0, 1, 8):
        assert_array_equal(index.search(column(vectors[:count].tolist()), 4), index.search(vectors[:count], 4))
    assert_array_equal(index.search(next(iter(column(vectors.tolist()))), 4), index.search(vectors[0], 4))


@pytest.mark.parametrize("kind", COLUMNS)
@pytest.mark.parametrize(
    ("row", "message"),
    [
        (None, "row 1 is (None|<NA>|nan); give 2 numbers"),
        ([1.0], r"row 1 has the shape \(1,\); give 2 numbers"),
        ([1.0, None], "row 1.*(None|NaN)"),
    ],
)
def test_a_column_names_its_missing_or_ragged_row(kind, row, message):
    index = Index(2)
    with pytest.raises(InvalidInputError, match=message):
        index.insert([1, 2, 3], COLUMNS[kind]([[0.0, 1.0], row, [2.0, 3.0]]))
    assert len(index) == 0


def test_clean_input_is_not_copied():
    index, ids, vectors = Index(1024), np.arange(200), np.random.default_rng(0).random((200, 1024), np.float32)
    tracemalloc.start()
    index.insert(ids, vectors)
    index.search(vectors, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < vectors.nbytes / 8


def test_empty_batches_do_nothing(index):
    assert (index.insert([], []), index.delete([]), len(index)) == (0, 0, 500)
    assert (index.search(np.empty((0, 8)), 3)[0].shape, index.get([]).shape) == ((0, 3), (0, 8))
    assert index.range_search([], 1.0)[0].tolist() == [0]
    assert Index(8).ids().tolist() == []


def test_the_extreme_ids_survive(vectors):
    index, ids = Index(8), [-(2**63), 2**53 + 1, 2**63 - 1]
    index.insert(ids, vectors[:3])
    assert index.ids().tolist() == ids


@pytest.mark.parametrize(
    ("ids", "message"),
    [
        ([1, 2.5], r"ids\[1\] is 2.5"),
        ([1, np.nan], r"ids\[1\] is nan"),
        ([1.0, 2**53 + 1], "no integer that float64 holds exactly"),
        (np.array([1, 2**24 + 1], np.float32), "no integer that float32 holds exactly"),
        (np.array([1, 2**63], np.uint64), r"ids\[1\] is 9223372036854775808; give integers that fit int64"),
        ([1, 2**64], r"ids\[1\] is 18446744073709551616"),
        ([1, None], r"ids\[1\] is None"),
        (["1", "2"], "has the type <U1"),
        ([True, False], "boolean mask"),
        (np.ma.array([1, 2], mask=[False, True]), "masked"),
    ],
)
def test_a_lossy_id_is_refused_everywhere(index, vectors, ids, message):
    calls = index.delete, index.get, index.contains
    for call in (*calls, lambda ids: index.upsert(ids, vectors[:2]), lambda ids: index.search(vectors, 1, allow=ids)):
        with pytest.raises(InvalidInputError, match=message.replace("ids", r"\w+")):
            call(ids)
    assert len(index) == 500


@pytest.mark.parametrize(
    ("dtype", "rows", "message"),
    [
        ("float32", [[1, 2, 3]], r"the shape \(1, 3\); give \(n, 2\) or \(2,\)"),
        ("float32", np.zeros(4, np.float32), r"the shape \(4,\)"),
        ("float32", np.zeros((1, 1, 2), np.float32), r"the shape \(1, 1, 2\)"),
        ("float32", [[1, 2], [3]], "not an array of numbers"),
        ("float32", [[1, 2j]], "complex128; give real numbers"),
        ("float32", [["1", "2"]], "give real numbers"),
        ("float32", [[1, np.nan]], "component 1 is NaN"),
        ("bfloat16", np.array([[0, 2**32 - 1]], np.uint32).view(np.float32), "component 1 is NaN"),
        ("float32", [[1, 1e300]], "component 1 is 1e.300, which float32 cannot hold"),
        ("float16", [[1, 70000]], "70000, which float16 cannot hold"),
        ("uint8", [[1, -1]], "-1, which uint8 cannot hold"),
        ("int8", np.array([[1, 200]], np.uint8), "200, which int8 cannot hold"),
        ("int8", [[0.5, 1]], "0.5, which int8 cannot hold"),
    ],
)
def test_bad_vectors_say_what_is_wrong(dtype, rows, message):
    index = Index(2, dtype=dtype)
    for call in (lambda: index.insert([1], rows), lambda: index.search(rows, 1)):
        with pytest.raises(InvalidInputError, match=message):
            call()
    assert len(index) == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda *_: Index(-1), "dim is -1; give at least 0"),
        (lambda *_: Index(0), "dim is 0; give 1 to 32768"),
        (lambda *_: Index(8.0), "dim is 8.0; give an integer"),
        (lambda *_: Index(8, metric="dot"), "give one of l2, ip, cosine"),
        (lambda *_: Index(8, graph=None), "graph is None"),
        (lambda *_: Index(8, dtype=np.float64), "float64"),
        (lambda *_: Index(8, device="tpu"), "no device"),
        (lambda *_: Index(8, knobs={"speed": 1}), "no knob"),
        (lambda index, rows: index.insert([1, 2], rows), "2 entries but vectors has 500 rows"),
        (lambda index, rows: index.insert({900, 901}, rows[:2]), "no order"),
        (lambda index, rows: index.search(rows, 0), "k is 0; give 1 to 16384"),
        (lambda index, rows: index.search(rows, 10**15), "give 1 to 16384"),
        (lambda index, rows: index.search(rows, 2.0), "k is 2.0"),
        (lambda index, rows: index.search(rows, 1, beam=-4), "beam is -4"),
        (lambda index, rows: index.search(rows, 1, allow=[1], deny=[2]), "give one"),
        (lambda index, rows: index.range_search(rows, "1"), "radius"),
        (lambda index, rows: index.iterate(rows), "an iterator takes one"),
        (lambda *_: Bitset(b"\xff", count=9), "only 8 bits"),
        (lambda *_: Bitset(np.ones(8, bool)), "from_mask"),
    ],
)
def test_bad_arguments_say_what_is_wrong(index, vectors, call, message):
    with pytest.raises(InvalidInputError, match=message):
        call(index, vectors)


def test_bfloat16_rounds_as_ml_dtypes_does_and_takes_its_arrays():
    vectors = np.random.default_rng(2).standard_normal((100, 8)).astype(np.float32)
    vectors[0, :2] = 1 + 2**-8, 1 + 3 * 2**-8
    rounded = vectors.astype(ml_dtypes.bfloat16)
    for dtype, given in [("bfloat16", vectors), (ml_dtypes.bfloat16, rounded), ("float32", rounded)]:
        index = Index(8, dtype=dtype)
        index.insert(range(100), given)
        assert_array_equal(index.get(range(100)), rounded.astype(np.float32), strict=True)
