// The pages of an iterator, one neighbour at a time.

#ifndef GRAND_KNOWHERE_CURSOR_HPP
#define GRAND_KNOWHERE_CURSOR_HPP

#include <grand.hpp>
#include <optional>
#include <utility>

#include "band.hpp"
#include "errors.hpp"
#include "offsets.hpp"

namespace grand::milvus {

// A later page may hold a near row that an earlier walk missed. An `ordered` cursor drops it, as Knowhere's own do.
class Cursor {
public:
    Cursor(Iterator pages, Metric metric, bool ordered, Offsets offsets)
        : pages_(std::move(pages)), metric_(metric), ordered_(ordered), offsets_(offsets) {}

    bool has_next() {
        for (;; ++position_) {
            if (position_ == page_.k) {
                page_ = pages_.next(page_size);
                position_ = 0;
                if (page_.k == 0) return false;
            }
            if (!floor_ || !is_better(metric_, page_.scores[position_], *floor_)) return true;
        }
    }

    // An offset and its score.
    std::pair<Id, float> next() {
        if (!has_next()) throw Failure(knowhere::Status::invalid_args, "the iterator has no more neighbours");
        std::size_t at = position_++;
        if (ordered_) floor_ = page_.scores[at];
        return {offsets_(page_.ids[at]), page_.scores[at]};
    }

private:
    static constexpr std::size_t page_size = 64;

    Iterator pages_;
    Metric metric_;
    bool ordered_;
    Offsets offsets_;
    Neighbours page_;
    std::size_t position_ = 0;
    // The last score that an ordered cursor gave.
    std::optional<float> floor_;
};

}  // namespace grand::milvus

#endif
