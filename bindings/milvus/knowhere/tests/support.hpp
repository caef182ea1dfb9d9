// A segment behind Knowhere's own Index class, as Milvus holds one. The plugin is preloaded, and not linked.

#ifndef GRAND_KNOWHERE_TESTS_SUPPORT_HPP
#define GRAND_KNOWHERE_TESTS_SUPPORT_HPP

#if __has_include(<knowhere/factory.h>)
#define KNOWHERE_2_2
#include <knowhere/factory.h>
#else
#include <knowhere/index/index_factory.h>
#endif

// glog has macros of the same names.
#define DOCTEST_CONFIG_NO_SHORT_MACRO_NAMES
#include <doctest/doctest.h>
#define EXPECT DOCTEST_CHECK
#define REQUIRE DOCTEST_REQUIRE
#define TEST_CASE DOCTEST_TEST_CASE

#include <algorithm>
#include <random>
#include <vector>

using knowhere::BitsetView;
using knowhere::Json;
using knowhere::Status;
using Segment = knowhere::Index<knowhere::IndexNode>;
using Offsets = std::vector<std::int64_t>;
using Neighbour = std::pair<std::int64_t, float>;

constexpr std::int64_t dim = 64;

inline std::vector<float> gaussian(std::int64_t rows, unsigned seed) {
    std::mt19937 random(seed);
    std::normal_distribution<float> normal;
    std::vector<float> values(rows * dim);
    for (float& value : values) value = normal(random);
    return values;
}

// A data set in the form that the release's calls take.
struct Rows {
    template <class T>
    explicit Rows(const std::vector<T>& vectors)
        : set(knowhere::GenDataSet(vectors.size() / dim, dim, vectors.data())) {}
    explicit Rows(const Offsets& ids) : set(knowhere::GenIdsDataSet(ids.size(), ids.data())) {}

#ifdef KNOWHERE_2_2
    operator const knowhere::DataSet&() const { return *set; }
#else
    operator knowhere::DataSetPtr() const { return set; }
#endif

    knowhere::DataSetPtr set;
};

inline int current_version() { return knowhere::Version::GetCurrentVersion().VersionNumber(); }

template <class Component = float>
Segment empty_segment(const std::string& type = "GRAND") {
#ifdef KNOWHERE_2_2
    return knowhere::IndexFactory::Instance().Create(type, current_version());
#else
    return knowhere::IndexFactory::Instance().Create<Component>(type, current_version()).value();
#endif
}

inline Segment built(const std::vector<float>& vectors, Json parameters = Json::object()) {
    Segment segment = empty_segment();
    parameters["dim"] = dim;
    REQUIRE(segment.Build(Rows(vectors), parameters) == Status::success);
    return segment;
}

inline knowhere::BinaryPtr snapshot_of(const Segment& segment) {
    knowhere::BinarySet binaries;
    REQUIRE(segment.Serialize(binaries) == Status::success);
    return binaries.GetByName("GRAND");
}

inline Offsets nearest(const Segment& segment, const std::vector<float>& queries, Json parameters,
                       const BitsetView& excluded = {}) {
    auto found = segment.Search(Rows(queries), parameters, excluded);
    DOCTEST_REQUIRE_MESSAGE(found.has_value(), found.what());
    const std::int64_t* ids = found.value()->GetIds();
    return {ids, ids + found.value()->GetRows() * found.value()->GetDim()};
}

// Later releases' iterators return their errors, where earlier ones throw.
template <class T>
T value_of(T value) {
    return value;
}

template <class T>
T value_of(knowhere::expected<T> outcome) {
    if (!outcome.has_value()) throw std::runtime_error(outcome.what());
    return outcome.value();
}

inline std::vector<Neighbour> drain(knowhere::IndexNode::iterator& iterator) {
    std::vector<Neighbour> neighbours;
    while (value_of(iterator.HasNext())) neighbours.push_back(value_of(iterator.Next()));
    return neighbours;
}

inline std::vector<Neighbour> iterate(const Segment& segment, const std::vector<float>& query, Json parameters,
                                      const BitsetView& excluded = {}) {
    return drain(*value_of(segment.AnnIterator(Rows(query), parameters, excluded)).at(0));
}

#endif
