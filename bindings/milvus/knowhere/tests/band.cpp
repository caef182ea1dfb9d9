// The search of a band, which needs no Knowhere.

#include "../band.hpp"

#define DOCTEST_CONFIG_IMPLEMENT_WITH_MAIN
#include <doctest/doctest.h>

#include <numeric>

using grand::Id;
using grand::Metric;

TEST_CASE("a band with a limit costs by the rows inside it and the limit, and not by the radius") {
    // Row i is the point i, which scores i squared from 0 under L2, and -i from -1 under the inner product.
    std::vector<Id> ids(5000);
    std::iota(ids.begin(), ids.end(), 0);
    for (Metric metric : {Metric::l2, Metric::ip}) {
        grand::Options options(1);
        options.metric = metric;
        grand::Index index(options);
        index.insert(ids, std::vector<float>(ids.begin(), ids.end()));
        const auto score = [&](float row) { return metric == Metric::l2 ? row * row : -row; };
        const std::vector<float> queries(3, metric == Metric::l2 ? 0 : -1);

        for (std::size_t inside : {0, 1, 15, 20, 21, 700, 3995, 4500}) {
            for (std::optional<std::size_t> limit : {std::optional<std::size_t>(), {0}, {1}, {10}, {6000}}) {
                const grand::milvus::Band band{metric, score(4000), score(inside), limit};
                std::size_t fetched = 0;
                const auto rows = search_band(band, 3, [&](std::size_t first, std::size_t count, std::size_t most) {
                    grand::SearchOptions search;
                    search.exact = true;
                    search.max_results = most;
                    auto found = index.range_search(grand::Vectors(&queries[first], count), band.radius, search);
                    fetched += found.ids.size();
                    return found;
                });
                const std::size_t first = std::min<std::size_t>(inside, 4000);
                const std::size_t last = std::min<std::size_t>(first + limit.value_or(4000), 4000);
                REQUIRE(rows.size() == 3);
                for (const auto& row : rows) CHECK(row.ids == std::vector<Id>(&ids[first], &ids[last]));
                CHECK(fetched / 3 <= 6 * last);
            }
        }
    }
}
