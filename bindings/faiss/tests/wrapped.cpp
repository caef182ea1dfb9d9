// IndexGrand under Faiss's wrappers, and on GPUs.

#include <faiss/IndexHNSW.h>
#include <faiss/IndexPreTransform.h>
#include <faiss/IndexShards.h>
#include <faiss/VectorTransform.h>
#include <grand_faiss_tuning.hpp>

#include <cmath>

#include "support.hpp"

namespace {

/// Streams into two shards on `devices`, and checks them against the oracle.
void check_shards(const grand_device_t (&devices)[2], faiss::MetricType metric, int64_t rows, int64_t queries) {
    auto options = on_cpu(metric);
    options.beam = 100;
    std::vector<std::unique_ptr<IndexGrand>> parts;
    faiss::IndexShards shards(kDim, /*threaded=*/true, /*successive_ids=*/false);
    for (auto device : devices) {
        options.device = device;
        shards.add_shard(parts.emplace_back(std::make_unique<IndexGrand>(options)).get());
    }
    Oracle oracle(metric);
    for (int64_t round = 0; round < 2; ++round) {
        const auto vectors = gaussian(rows, round);
        const auto ids = ids_from(round * rows, rows);
        shards.add_with_ids(rows, vectors.data(), ids.data());
        oracle.add_with_ids(rows, vectors.data(), ids.data());
        const MultiplesOf gone(3 + round);
        CHECK(parts[0]->remove_ids(gone) + parts[1]->remove_ids(gone) == oracle.remove_ids(gone));
        shards.syncWithSubIndexes();
        CHECK(shards.ntotal == oracle.ntotal);
        check_agrees(ask(shards, 10, nullptr, queries), ask(oracle, 10, nullptr, queries));
    }
    shards.reset();
    CHECK(parts[0]->ntotal + parts[1]->ntotal == 0);
}

}  // namespace

TEST_CASE("under IndexPreTransform it trains, streams, filters and reconstructs") {
    auto options = on_cpu();
    options.dim = 8;
    IndexGrand inner(options);
    faiss::IndexFlatL2 flat(8);
    faiss::PCAMatrix pca(kDim, 8);
    const auto vectors = gaussian(2000, 1);
    faiss::IndexPreTransform index(&pca, &inner);
    index.train(2000, vectors.data());
    faiss::IndexPreTransform oracle(&pca, &flat);
    index.add(2000, vectors.data());
    oracle.add(2000, vectors.data());

    // IndexFlat renumbers its rows, unless the last ones go.
    const faiss::IDSelectorRange last(1500, 2000);
    CHECK(index.remove_ids(last) == oracle.remove_ids(last));
    CHECK(index.ntotal == 1500);
    MultiplesOf even(2);
    SearchParametersGrand params;
    params.beam = 100;
    check_agrees(ask(index, 10, &params), ask(oracle, 10));
    params.sel = &even;
    check_agrees(ask(index, 10, &params), ask(oracle, 10, &params));

    std::vector<float> ours(kDim), theirs(kDim);
    index.reconstruct(77, ours.data());
    oracle.reconstruct(77, theirs.data());
    CHECK(ours == theirs);
}

TEST_CASE("cosine scores as IndexFlat does on normalised vectors") {
    auto options = on_cpu();
    options.metric = GRAND_METRIC_COSINE;
    options.beam = 100;
    IndexGrand index(options);
    faiss::IndexFlatIP flat(kDim);
    faiss::NormalizationTransform normalise(kDim);
    faiss::IndexPreTransform oracle(&normalise, &flat);
    index.add(1000, gaussian(1000, 1).data());
    oracle.add(1000, gaussian(1000, 1).data());
    CHECK(index.metric_type == faiss::METRIC_INNER_PRODUCT);
    check_agrees(ask(index, 10), ask(oracle, 10));
}

TEST_CASE("under IndexShards a stream answers as one IndexFlat does") {
    for (auto metric : {faiss::METRIC_L2, faiss::METRIC_INNER_PRODUCT}) {
        check_shards({GRAND_DEVICE_CPU, GRAND_DEVICE_CPU}, metric, 1000, 50);
    }
}

TEST_CASE("shards with successive ids number their rows as one index would") {
    IndexGrand first(on_cpu()), second(on_cpu());
    first.beam = second.beam = 100;
    faiss::IndexShards shards(kDim);
    shards.add_shard(&first);
    shards.add_shard(&second);
    faiss::IndexFlatL2 flat(kDim);
    shards.add(1001, gaussian(1001, 1).data());
    flat.add(1001, gaussian(1001, 1).data());
    check_agrees(ask(shards, 10), ask(flat, 10));
}

TEST_CASE("a removal through IndexIDMap is refused before it can scramble the ids") {
    IndexGrand inner(on_cpu());
    faiss::IndexIDMap index(&inner);
    Oracle oracle;
    index.add_with_ids(20, gaussian(20, 1).data(), ids_from(100, 20).data());
    oracle.add_with_ids(20, gaussian(20, 1).data(), ids_from(100, 20).data());
    CHECK_THROWS_WITH(index.remove_ids(faiss::IDSelectorRange(100, 105)), doctest::Contains("add_with_ids"));
    check_agrees(ask(index, 20), ask(oracle, 20));
}

TEST_CASE("a ParameterSpace sets the beam through Faiss's wrappers, and still serves Faiss's indexes") {
    IndexGrand first(on_cpu()), second(on_cpu());
    faiss::IndexShards shards(kDim);
    shards.add_shard(&first);
    shards.add_shard(&second);
    faiss::NormalizationTransform normalise(kDim);
    faiss::IndexPreTransform index(&normalise, &shards);
    grand_faiss::ParameterSpaceGrand space;
    space.set_index_parameters(&index, "beam=77");
    CHECK((first.beam == 77 && second.beam == 77));
    space.set_index_parameter(&index, "efSearch", 33);
    CHECK((first.beam == 33 && second.beam == 33));
    for (double bad : {-1.0, 1.5, 1e300, std::nan("")}) {
        CHECK(failure([&] { space.set_index_parameter(&first, "beam", bad); }) == GRAND_INVALID_ARGUMENT);
    }
    CHECK_THROWS_WITH(space.set_index_parameter(&first, "nprobe", 4), doctest::Contains("nprobe"));
    CHECK(first.beam == 33);
    space.initialize(&index);
    space.initialize(&index);
    REQUIRE(space.parameter_ranges.size() == 1);
    CHECK(space.parameter_ranges[0].values == std::vector<double>{16, 32, 64, 128, 256, 512});

    faiss::IndexHNSWFlat hnsw(kDim, 8);
    space.set_index_parameter(&hnsw, "efSearch", 21);
    CHECK(hnsw.hnsw.efSearch == 21);
    grand_faiss::ParameterSpaceGrand other;
    other.initialize(&hnsw);
    CHECK((other.parameter_ranges.size() == 1 && other.parameter_ranges[0].name == "efSearch"));
}

TEST_CASE_FIXTURE(SparseGraph, "exploring a ParameterSpace finds that a wider beam buys recall") {
    const auto truth = ask(flat, 10);
    faiss::IntersectionCriterion recall(50, 10);
    recall.set_groundtruth(10, truth.distances.data(), truth.labels.data());
    grand_faiss::ParameterSpaceGrand space;
    space.initialize(&index);
    space.n_experiments = space.verbose = 0;
    faiss::OperatingPoints points;
    space.explore(&index, 50, gaussian(50, 99).data(), recall, &points);
    REQUIRE(points.all_pts.size() == 6);
    CHECK(points.all_pts.back().key == "beam=512");
    CHECK(points.all_pts.back().perf > points.all_pts.front().perf + 0.05);
}

TEST_SUITE("gpu") {
    TEST_CASE("shards live on two GPUs") {
        check_shards({GRAND_DEVICE_CUDA, GRAND_DEVICE_CUDA + 1}, faiss::METRIC_L2, 60, 4);
    }

    TEST_CASE("every kind of selector filters a search on a GPU") {
        IndexGrand index(on_cpu());
        index.beam = 100;
        const auto vectors = gaussian(160, 1);
        index.add(160, vectors.data());
        REQUIRE(grand_index_move_to(index.handle(), GRAND_DEVICE_CUDA) == GRAND_OK);
        check_every_selector(index, vectors, 2);
    }
}
