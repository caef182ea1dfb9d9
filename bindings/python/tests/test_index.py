import dataclasses
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import grand_ann
from grand_ann import GrandError, Index


def true_scores(metric, queries, vectors):
    if metric == "l2":
        return ((queries[:, None] - vectors) ** 2).sum(axis=2)
    if metric == "cosine":
        queries, vectors = (rows / np.linalg.norm(rows, axis=1, keepdims=True) for rows in (queries, vectors))
    return queries @ vectors.T


@pytest.mark.parametrize("graph", ["vamana", "cagra"])
@pytest.mark.parametrize("metric", ["l2", "ip", "cosine"])
@pytest.mark.parametrize("dtype", ["float32", "float16", "bfloat16", "int8", "uint8"])
def test_every_kind_of_index_streams_and_agrees_with_numpy(vectors, graph, metric, dtype):
    index = Index(8, metric, graph, dtype, device="cpu")
    assert index.insert(np.arange(500), vectors) == 500
    assert index.delete(np.arange(-50, 100)) == 100
    assert (len(index), 7 in index, 107 in index) == (400, False, True)
    assert_array_equal(index.get(index.ids()), vectors[100:])

    truth = true_scores(metric, vectors[:20], vectors[100:])
    best = np.sort(truth)[:, :5] if metric == "l2" else -np.sort(-truth)[:, :5]
    ids, scores = index.search(vectors[:20], 5, exact=True)
    assert_allclose(scores, best, rtol=1e-5)
    assert_allclose(np.take_along_axis(truth, ids - 100, 1), scores, rtol=1e-5)
    assert (index.search(vectors[:20], 5, beam=100)[0] == ids).mean() > 0.9
    assert index.check()


def test_options_come_back_as_they_were_given():
    given = grand_ann.Options(3, "ip", "cagra", "int8", 10, "cpu", 2, 2**64 - 1, "paper", 8, 40, 99, {"alpha": "1.5"})
    assert Index(**dataclasses.asdict(given)).options == given
    options = Index(3, dtype=np.float16, knobs={"codes": False, "wave": 64}).options
    assert (options.dtype, options.knobs) == ("float16", {"codes": "false", "wave": "64"})
    assert "alpha" in grand_ann.knobs()


def test_upsert_replaces_and_insert_refuses(index, vectors):
    with pytest.raises(grand_ann.InvalidInputError, match="id 3 is already in the index") as raised:
        index.insert([900, 3], vectors[:2])
    assert (raised.value.status, raised.value.applied, len(index)) == ("DUPLICATE_ID", 0, 500)
    assert index.upsert([900, 3], vectors[:2]) == 2
    assert_array_equal(index.get([900, 3]), vectors[:2])


def test_lookups_keep_the_shape_of_their_ids(index, vectors):
    assert_array_equal(index.get(4), vectors[4], strict=True)
    assert_array_equal(index.get([[1, 2], [3, 4]]), vectors[1:5].reshape(2, 2, 8), strict=True)
    assert index.contains([[1, -1], [500, 499]]).tolist() == [[True, False], [False, True]]
    assert not any(key in index for key in ("1", 1.5, 2**70, None))
    with pytest.raises(KeyError, match=r"^row 1: id 500 is not in the index"):
        index.get([1, 500])


def test_short_results_are_padded(index, vectors):
    index.delete(range(2, 500))
    ids, scores = index.search(vectors[0], 4)
    assert ids.tolist() == [[0, 1, -1, -1]]
    assert np.isposinf(scores[0, 2:]).all()


def test_capacity_can_be_reserved_capped_and_returned(index, vectors):
    index.reserve(20_000)
    before = index.stats()
    assert (before.size, before.capacity, before.device, before.fallback) == (500, 20_000, "cpu", None)
    assert 0.5 < index.options.estimate().host_bytes / before.host_bytes < 2
    index.delete([0])
    index.repair()
    assert index.stats().pending_deletes == 0
    index.compact()
    assert index.stats().capacity == 499
    assert (index.clear(), len(index)) == (499, 0)

    with pytest.raises(GrandError, match="max_capacity of 10") as raised:
        Index(8, max_capacity=10).insert(range(11), vectors[:11])
    assert raised.value.status == "FULL"


def test_upkeep_in_idle_time_frees_deleted_slots(index):
    index.delete([0, 1])
    assert index.stats().pending_deletes == 2
    while index.maintain(1e-6):
        pass
    assert index.stats().pending_deletes == 0


def test_progress_reports_to_the_end(vectors):
    seen = []
    Index(8).insert(range(500), vectors, progress=lambda done, total: seen.append((done, total)))
    assert seen == sorted(seen)
    assert (seen[0], seen[-1]) == ((0, 500), (500, 500))


def test_a_cancelled_write_keeps_a_prefix(vectors):
    index = Index(8, knobs={"wave": 50})
    with pytest.raises(grand_ann.CancelledError) as raised:
        index.insert(range(500), vectors, progress=lambda done, _: np.int64(done) < 100)
    assert 100 <= raised.value.applied < 500
    assert index.ids().tolist() == list(range(raised.value.applied))


def test_an_interrupt_in_progress_cancels_and_comes_through(index):
    def interrupt(_done, _total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as raised:
        index.delete(range(500), progress=interrupt)
    assert (raised.value.__cause__.applied, len(index)) == (0, 500)


def test_the_gil_is_free_while_a_call_waits(index, vectors):
    """The second write waits inside the library for the first, which needs the GIL to finish."""
    second = threading.Thread(target=index.delete, args=([0],))

    def start_second(done, _total):
        if done == 0:
            second.start()
            second.join(0.05)

    index.upsert([1], vectors[:1], progress=start_second)
    second.join()
    assert len(index) == 499


def test_threads_get_the_serial_answers_and_their_own_errors(index, vectors):
    def work(row):
        with pytest.raises(KeyError, match=f"id {1000 + row} "):
            index.get([1000 + row])
        return index.search(vectors[row], 3)[0][0]

    with ThreadPoolExecutor(8) as threads:
        assert_array_equal(list(threads.map(work, range(200))), index.search(vectors[:200], 3)[0])


def test_closing_during_a_call_lets_it_finish_and_refuses_later_ones(index, vectors):
    assert index.upsert(range(500), vectors, progress=lambda *_: index.close()) == 500
    for call in (index.stats, index.ids, index.to_bytes, lambda: len(index), lambda: index.range_search(vectors, 1)):
        with pytest.raises(GrandError, match="closed"):
            call()
    assert "closed" in repr(index)


def test_a_missing_gpu_is_an_error_that_loses_nothing(index):
    with pytest.raises(grand_ann.DeviceError):
        index.move_to("cuda:999")
    assert (index.stats().device, len(index)) == ("cpu", 500)
