// Data, and IndexFlat as the oracle.

#ifndef GRAND_FAISS_TESTS_SUPPORT_HPP
#define GRAND_FAISS_TESTS_SUPPORT_HPP

#include <doctest/doctest.h>
#include <faiss/IndexFlat.h>
#include <faiss/IndexIDMap.h>
#include <faiss/utils/distances.h>
#include <grand_faiss.hpp>

#include <climits>
#include <random>

using grand_faiss::IndexGrand;
using grand_faiss::SearchParametersGrand;
using Ids = std::vector<int64_t>;

constexpr int kDim = 16;

inline std::vector<float> gaussian(int64_t rows, unsigned seed) {
    std::mt19937 random(seed);
    std::normal_distribution<float> normal;
    std::vector<float> values(rows * kDim);
    for (float& value : values) value = normal(random);
    return values;
}

inline Ids ids_from(int64_t first, int64_t count, int64_t step = 1) {
    Ids ids(count);
    for (int64_t i = 0; i < count; ++i) ids[i] = first + i * step;
    return ids;
}

inline grand_options_t on_cpu(faiss::MetricType metric = faiss::METRIC_L2) {
    auto options = IndexGrand::default_options(kDim, metric);
    options.device = GRAND_DEVICE_CPU;
    return options;
}

/// Exact search under the caller's ids.
struct Oracle : faiss::IndexIDMap {
    explicit Oracle(faiss::MetricType metric = faiss::METRIC_L2)
        : faiss::IndexIDMap(new faiss::IndexFlat(kDim, metric)) {
        own_fields = true;
        // On its BLAS path, an empty IndexFlat leaves the results unwritten.
        faiss::distance_compute_blas_threshold = INT_MAX;
    }
};

/// So many vectors under so few edges that the beam decides the recall, and the same vectors for exact search.
struct SparseGraph {
    SparseGraph() : index(with_few_edges()), flat(kDim) {
        const auto vectors = gaussian(3000, 1);
        index.add(3000, vectors.data());
        flat.add(3000, vectors.data());
    }

    static grand_options_t with_few_edges() {
        auto options = on_cpu();
        options.degree = 4;
        return options;
    }

    IndexGrand index;
    faiss::IndexFlatL2 flat;
};

struct Answers {
    int64_t k;
    Ids labels;
    std::vector<float> distances;
};

inline Answers ask(const faiss::Index& index, int64_t k, const faiss::SearchParameters* params = nullptr,
                   int64_t queries = 50) {
    Answers answers{k, Ids(queries * k), std::vector<float>(queries * k)};
    index.search(queries, gaussian(queries, 99).data(), k, answers.distances.data(), answers.labels.data(), params);
    return answers;
}

/// The padding is the oracle's, 95% of its results are found, and those have its scores.
inline void check_agrees(const Answers& found, const Answers& truth) {
    size_t hits = 0, wanted = 0;
    for (size_t i = 0; i < truth.labels.size(); ++i) {
        REQUIRE((found.labels[i] == -1) == (truth.labels[i] == -1));
        if (truth.labels[i] == -1) {
            REQUIRE(found.distances[i] == truth.distances[i]);
            continue;
        }
        ++wanted;
        const auto row = found.labels.begin() + i / truth.k * truth.k;
        const auto hit = std::find(row, row + truth.k, truth.labels[i]);
        if (hit == row + truth.k) continue;
        ++hits;
        REQUIRE(found.distances[hit - found.labels.begin()] == doctest::Approx(truth.distances[i]).epsilon(1e-4));
    }
    CHECK(hits >= 0.95 * wanted);
}

/// The status of the grand_faiss::Exception that `call` throws, or GRAND_OK.
template <class Call>
grand_status_t failure(Call call) {
    try {
        call();
    } catch (const grand_faiss::Exception& exception) {
        return exception.status;
    }
    return GRAND_OK;
}

/// A selector that the binding cannot see into.
struct MultiplesOf : faiss::IDSelector {
    int64_t factor;
    explicit MultiplesOf(int64_t of) : factor(of) {}
    bool is_member(int64_t id) const override { return id % factor == 0; }
};

/// Calls `visit` with each kind of selector over ids from 0 to `rows`, and with its negation.
template <class Visit>
void for_each_selector(int64_t rows, Visit visit) {
    const Ids thirds = ids_from(rows + 5, rows / 3, -3), three{7, 1, 7, rows * 2, 4};
    const std::vector<uint8_t> bits(rows / 16, 0b00010011);
    faiss::IDSelectorArray array(three.size(), three.data());
    faiss::IDSelectorBatch batch(thirds.size(), thirds.data());
    faiss::IDSelectorBitmap bitmap(bits.size(), bits.data());
    faiss::IDSelectorRange narrow(20, 60), wide(rows / 2, INT64_MAX), whole(INT64_MIN, INT64_MAX), backwards(9, 3);
    faiss::IDSelectorAll all;
    MultiplesOf opaque(5);
    for (auto* selector : std::initializer_list<faiss::IDSelector*>{&array, &batch, &bitmap, &narrow, &wide, &whole,
                                                                    &backwards, &all, &opaque}) {
        INFO(std::string(typeid(*selector).name()));
        visit(*selector);
        faiss::IDSelectorNot negation(selector);
        INFO("negated");
        visit(negation);
    }
}

/// `index` holds `vectors` under their positions.
inline void check_every_selector(const IndexGrand& index, const std::vector<float>& vectors, int64_t queries) {
    for_each_selector(index.ntotal, [&](faiss::IDSelector& selector) {
        Oracle admitted;
        for (int64_t id = 0; id < index.ntotal; ++id) {
            if (selector.is_member(id)) admitted.add_with_ids(1, &vectors[id * kDim], &id);
        }
        faiss::SearchParameters params;
        params.sel = &selector;
        const auto found = ask(index, 10, &params, queries);
        for (int64_t label : found.labels) REQUIRE((label == -1 || selector.is_member(label)));
        check_agrees(found, ask(admitted, 10, nullptr, queries));
    });
}

#endif  // GRAND_FAISS_TESTS_SUPPORT_HPP
