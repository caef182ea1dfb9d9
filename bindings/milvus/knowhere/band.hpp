// Milvus's range search, which asks for a band of scores where the library's takes a radius.

#ifndef GRAND_KNOWHERE_BAND_HPP
#define GRAND_KNOWHERE_BAND_HPP

#include <functional>
#include <grand.hpp>
#include <optional>
#include <vector>

namespace grand::milvus {

inline bool is_better(Metric metric, float score, float other) {
    return metric == Metric::l2 ? score < other : score > other;
}

// The nearest `limit` of the rows that score better than `radius`, but not better than `inner`.
struct Band {
    Metric metric;
    float radius;
    std::optional<float> inner;
    std::optional<std::size_t> limit;
};

// Searches within the radius for `count` queries from `first` on, and keeps the nearest `most` of each; 0 keeps all.
using RangeSearch = std::function<Ranges(std::size_t first, std::size_t count, std::size_t most)>;

// An unpadded row for each query. The work follows the rows inside `inner` and the limit, whatever the radius.
std::vector<Neighbours> search_band(const Band& band, std::size_t queries, const RangeSearch& search);

}  // namespace grand::milvus

#endif
