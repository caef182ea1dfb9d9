import numpy as np
import pytest
from numpy.testing import assert_array_equal

from grand_ann import Bitset, GrandError

MEMBERS = np.arange(10, 200, 3)
MASK = np.isin(np.arange(10, 200), MEMBERS)
ID_SETS = {
    "array": MEMBERS,
    "unsorted list": MEMBERS[::-1].tolist() * 2,
    "set": set(MEMBERS.tolist()),
    "range": range(10, 200, 3),
    "mask": Bitset.from_mask(MASK, first_id=10),
    "bytes": Bitset(np.packbits(MASK, bitorder="little").tobytes(), first_id=10),
    "function": lambda id_: id_ in MEMBERS,
}


@pytest.mark.parametrize("kind", ID_SETS)
@pytest.mark.parametrize("side", ["allow", "deny"])
def test_every_search_takes_every_kind_of_filter(index, vectors, kind, side):
    rule = {side: ID_SETS[kind]}
    admitted = set(MEMBERS if side == "allow" else np.setdiff1d(np.arange(500), MEMBERS))
    assert set(index.search(vectors[0], 500, **rule)[0][0]) == admitted | {-1}
    assert set(index.range_search(vectors[0], np.inf, **rule)[1]) == admitted
    assert {id_ for id_, _ in index.iterate(vectors[0], **rule)} == admitted


def test_a_bitset_says_whether_ids_beyond_it_are_members(index, vectors):
    all_but_two = Bitset(b"\x00", count=2, outside=True)
    assert index.search(vectors[0], 3, deny=all_but_two)[0].tolist() == [[0, 1, -1]]
    assert index.search(vectors[0], 1, allow=all_but_two)[0][0, 0] >= 2


def test_an_empty_allow_list_admits_nothing(index, vectors):
    assert index.search(vectors[0], 2, allow=[])[0].tolist() == [[-1, -1]]


def test_an_exception_in_a_filter_comes_through(index, vectors):
    rule = {"allow": lambda id_: id_ / 0}
    for search in (index.search, index.range_search):
        with pytest.raises(ZeroDivisionError):
            search(vectors, 3, **rule)
    with pytest.raises(ZeroDivisionError):
        next(index.iterate(vectors[0], **rule))
    with pytest.raises(GrandError, match="may not call"):
        index.search(vectors[0], 3, allow=lambda id_: id_ in index)


def test_ranges_are_laid_out_as_in_faiss(index, vectors):
    limits, ids, scores = index.range_search(vectors[:4], 4000, exact=True)
    for query in range(4):
        distances, run = ((vectors - vectors[query]) ** 2).sum(axis=1), slice(limits[query], limits[query + 1])
        assert set(ids[run]) == set(np.flatnonzero(distances < 4000))
        assert_array_equal(scores[run], np.sort(distances[ids[run]]))
    assert index.range_search(vectors[:2], np.inf, max_results=3)[0].tolist() == [0, 3, 6]
    assert [part.tolist() for part in index.range_search(vectors[:2], -1)] == [[0, 0, 0], [], []]


def test_an_iterator_outlives_updates_and_its_index(index, vectors):
    pages = index.iterate(vectors[0])
    first, _ = pages.next_page(10)
    doomed = np.setdiff1d(np.arange(500), first)[:90]
    index.delete(doomed)
    index.close()
    rest, _ = pages.next_page(1000)
    assert sorted([*first, *rest, *doomed]) == list(range(500))
    assert list(pages) == []
    pages.close()
    with pytest.raises(GrandError, match="closed"):
        next(pages)
