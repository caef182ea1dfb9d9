#include "band.hpp"

#include <algorithm>

namespace grand::milvus {
namespace {

// The factor by which a search grows while all that it finds lies inside the band's inner edge.
constexpr std::size_t growth = 4;

// Fills `row` from the results of one query, and returns how many of them lie inside the inner edge.
std::size_t keep_band(const Band& band, const Ranges& found, std::size_t query, Neighbours& row) {
    auto first = found.scores.begin() + found.limits[query], last = found.scores.begin() + found.limits[query + 1];
    auto start = std::partition_point(
        first, last, [&](float score) { return band.inner && is_better(band.metric, score, *band.inner); });
    row.k = std::min<std::size_t>(last - start, band.limit.value_or(SIZE_MAX));
    row.scores.assign(start, start + row.k);
    auto ids = found.ids.begin() + (start - found.scores.begin());
    row.ids.assign(ids, ids + row.k);
    return start - first;
}

}  // namespace

std::vector<Neighbours> search_band(const Band& band, std::size_t queries, const RangeSearch& search) {
    std::vector<Neighbours> rows(queries);
    if (band.limit == 0u) return rows;
    std::size_t limit = band.limit.value_or(0);
    std::size_t first_most = band.inner ? 2 * limit : limit;
    Ranges found = search(0, queries, first_most);
    for (std::size_t query = 0; query < queries; ++query) {
        Neighbours& row = rows[query];
        std::size_t inside = keep_band(band, found, query, row);
        // A short row may only have been cut off, if the search gave all that it was asked for.
        for (std::size_t most = first_most; row.k < limit && inside + row.k == most;) {
            most = row.k == 0 ? growth * most : inside + 2 * limit;
            inside = keep_band(band, search(query, 1, most), 0, row);
        }
    }
    return rows;
}

}  // namespace grand::milvus
