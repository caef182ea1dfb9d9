// What grand_faiss.hpp is built from: its exception, Faiss's selectors as filters, and the parts of a search.
// Include that header instead. Nothing in `detail` is API.

#ifndef GRAND_FAISS_SUPPORT_HPP
#define GRAND_FAISS_SUPPORT_HPP

#include <faiss/impl/AuxIndexStructures.h>
#include <faiss/impl/FaissException.h>
#include <faiss/impl/IDSelector.h>
#include <grand.hpp>

#include <algorithm>
#include <cstdint>
#include <mutex>
#include <numeric>
#include <optional>
#include <string>
#include <utility>
#include <vector>

namespace grand_faiss {

/// Every failure of an IndexGrand. What a selector, a reader or a writer throws passes through unchanged.
struct Exception : faiss::FaissException {
    /// Why the call failed, such as GRAND_DUPLICATE_ID.
    grand_status_t status;

    Exception(grand_status_t why, const std::string& message) : faiss::FaissException(message), status(why) {}
};

namespace detail {

inline void check(grand_status_t status) {
    if (status != GRAND_OK) throw Exception(status, grand_last_error());
}

inline void require(bool holds, const char* message) {
    if (!holds) throw Exception(GRAND_INVALID_ARGUMENT, message);
}

/// Faiss counts in signed integers.
inline size_t count(const char* name, int64_t value) {
    if (value >= 0) return static_cast<size_t>(value);
    throw Exception(GRAND_INVALID_ARGUMENT, name + (" is " + std::to_string(value)) + "; it cannot be negative");
}

using grand::detail::Owned;

/// Carries the first exception of a callback across the C ABI.
struct Relay : grand::detail::Relay {
    /// Throws what a callback threw, or else the failure of the call that has just returned, as Faiss's exception.
    void finish(grand_status_t status) const {
        grand::detail::Relay::check(GRAND_OK);
        detail::check(status);
    }
};

/// faiss::InterruptCallback as the stop of one call.
class Interrupt {
public:
    Interrupt() {
        check(grand_stop_init(&stop_, sizeof stop_));
        stop_.context = &relay_;
        stop_.callback = [](void* context) {
            return static_cast<Relay*>(context)->run(1, faiss::InterruptCallback::is_interrupted);
        };
    }

    const grand_stop_t* stop() const { return faiss::InterruptCallback::instance ? &stop_ : nullptr; }

    /// Throws if the call was stopped, and otherwise passes on its status.
    grand_status_t pass(grand_status_t status) const {
        if (status == GRAND_CANCELLED) relay_.finish(status);
        return status;
    }

private:
    grand_stop_t stop_{};
    Relay relay_;
};

/// The live ids, ascending.
inline std::vector<int64_t> live_ids(const grand_index_t* index) {
    grand_id_list_t* list = nullptr;
    check(grand_index_ids(index, &list));
    const Owned<grand_id_list_t> owner(list);
    const int64_t* ids = nullptr;
    size_t size = 0;
    check(grand_id_list_view(list, &ids, &size));
    return {ids, ids + size};
}

/// The bounds of the live ids. Writes only widen them, and they are tightened when a search needs them.
class IdBounds {
public:
    struct Extent {
        /// The largest live id, or -1 if none is above that.
        int64_t largest = -1;
        /// Whether a negative id may be live.
        bool negative = false;
    };

    void include(int64_t least, int64_t greatest) {
        const std::lock_guard<std::mutex> turn(lock_);
        extent_ = {std::max(extent_.largest, greatest), extent_.negative || least < 0};
    }

    Extent extent(const grand_index_t* index) {
        const std::lock_guard<std::mutex> turn(lock_);
        bool live = true;
        if (extent_.largest >= 0) check(grand_index_contains(index, &extent_.largest, 1, &live));
        if (!live) {
            const auto ids = live_ids(index);
            extent_ = ids.empty() ? Extent{} : Extent{std::max<int64_t>(ids.back(), -1), ids.front() < 0};
        }
        return extent_;
    }

private:
    std::mutex lock_;
    Extent extent_;
};

/// The live ids that `selector` admits, found by asking it about each.
inline std::vector<int64_t> live_members(const grand_index_t* index, const faiss::IDSelector& selector) {
    auto ids = live_ids(index);
    ids.erase(std::remove_if(ids.begin(), ids.end(), [&](int64_t id) { return !selector.is_member(id); }), ids.end());
    return ids;
}

/// The members of a batch or a range, if they are at most `limit`.
inline std::optional<std::vector<int64_t>> few_members(const faiss::IDSelector& selector, size_t limit) {
    if (const auto* batch = dynamic_cast<const faiss::IDSelectorBatch*>(&selector)) {
        if (batch->set.size() <= limit) return std::vector<int64_t>(batch->set.begin(), batch->set.end());
    } else if (const auto* range = dynamic_cast<const faiss::IDSelectorRange*>(&selector)) {
        const uint64_t width = range->imin < range->imax ? uint64_t(range->imax) - uint64_t(range->imin) : 0;
        if (width <= limit) {
            std::vector<int64_t> ids(width);
            std::iota(ids.begin(), ids.end(), range->imin);
            return ids;
        }
    }
    return std::nullopt;
}

/// A selector as a filter, for one call. Bitmaps and arrays are lent as they are.
class Selection {
public:
    Selection(const grand_index_t* index, IdBounds& bounds, const faiss::IDSelector* selector, size_t queries)
        : selector_(selector) {
        check(grand_filter_init(&filter_, sizeof filter_));
        if (selector == nullptr || dynamic_cast<const faiss::IDSelectorAll*>(selector)) return;

        bool admits = true;
        while (const auto* negation = dynamic_cast<const faiss::IDSelectorNot*>(selector)) {
            selector = negation->sel;
            admits = !admits;
        }
        const auto* bitmap = dynamic_cast<const faiss::IDSelectorBitmap*>(selector);
        if (bitmap && lend(*bitmap, bounds.extent(index), admits)) return;
        if (const auto* array = dynamic_cast<const faiss::IDSelectorArray*>(selector)) {
            lend(array->ids, array->n, admits);
        } else if (auto members = few_members(*selector, queries * kListedPerQuery)) {
            keep(std::move(*members), admits);
        } else if (on_cpu(index)) {
            filter_.kind = GRAND_FILTER_CALLBACK;
            filter_.callback = ask;
            filter_.context = this;
        } else if (auto all = few_members(*selector, size_of(index))) {
            keep(std::move(*all), admits);
        } else {
            // A GPU cannot call back.
            keep(live_members(index, *selector_), true);
        }
    }

    const grand_filter_t* filter() const { return &filter_; }

    /// Throws what the selector threw, or else the failure of the search.
    void finish(grand_status_t status) const { relay_.finish(status); }

private:
    /// About how many ids a walk asks about. Listing more than that would cost more than being asked.
    static constexpr size_t kListedPerQuery = 1024;

    static bool on_cpu(const grand_index_t* index) {
        grand_stats_t stats;
        check(grand_stats_init(&stats, sizeof stats));
        check(grand_index_stats(index, &stats));
        return stats.device == GRAND_DEVICE_CPU;
    }

    static size_t size_of(const grand_index_t* index) {
        size_t size = 0;
        check(grand_index_size(index, &size));
        return size;
    }

    static int32_t ask(void* context, int64_t id) {
        auto* self = static_cast<Selection*>(context);
        // After a throw the results are dropped, and admitting all ends the search soonest.
        return self->relay_.run(1, [&] { return self->selector_->is_member(id); });
    }

    /// Faiss reads only the bits of stored ids, so callers get away with an `n` that counts bits where it should count
    /// bytes. The bitmap is therefore cut at the largest live id. Returns false if a filter cannot express that.
    bool lend(const faiss::IDSelectorBitmap& bitmap, IdBounds::Extent ids, bool admits) {
        const bool cut = ids.largest < 0 || static_cast<size_t>(ids.largest) / 8 < bitmap.n;
        // An id that is added past the cut during the search must be refused, and a negation admits negative ids.
        if (cut && !admits && ids.negative) return false;
        filter_.kind = admits ? GRAND_FILTER_ALLOW_BITS : GRAND_FILTER_DENY_BITS;
        filter_.allow_outside = !admits && !cut;
        filter_.bits = bitmap.bitmap;
        filter_.count = cut ? static_cast<size_t>(ids.largest) + 1 : bitmap.n * 8;
        return true;
    }

    void lend(const int64_t* ids, size_t size, bool admits) {
        filter_.kind = admits ? GRAND_FILTER_ALLOW_IDS : GRAND_FILTER_DENY_IDS;
        filter_.ids = ids;
        filter_.count = size;
    }

    void keep(std::vector<int64_t> ids, bool admits) {
        ids_ = std::move(ids);
        lend(ids_.data(), ids_.size(), admits);
    }

    const faiss::IDSelector* selector_;
    grand_filter_t filter_{};
    std::vector<int64_t> ids_;
    Relay relay_;
};

/// Calls `answer(first, count)`, which returns a status, for runs of the queries in order. The library refuses a whole
/// batch for one query that it cannot score, where Faiss finds nothing for that one, so a refused run is halved until
/// the query stands alone, and is passed to `skip`.
template <class Answer, class Skip>
grand_status_t answer_valid(size_t first, size_t count, Answer answer, Skip skip) {
    grand_status_t status = answer(first, count);
    if (status != GRAND_INVALID_VECTOR) return status;
    if (count == 1) {
        skip(first);
        return GRAND_OK;
    }
    status = answer_valid(first, count / 2, answer, skip);
    return status != GRAND_OK ? status : answer_valid(first + count / 2, count - count / 2, answer, skip);
}

/// The results of a range search, for ascending runs of its queries. A query in no run has none.
class RangeRuns {
public:
    void append(size_t first, size_t count, Owned<grand_ranges_t> ranges) {
        Run run{first, count, std::move(ranges)};
        check(grand_ranges_view(run.ranges.get(), &run.limits, &run.ids, &run.scores));
        runs_.push_back(std::move(run));
    }

    void write_to(faiss::RangeSearchResult& result) const {
        // do_allocation takes counts, and turns them into limits.
        std::fill_n(result.lims, result.nq, 0);
        for (const Run& run : runs_) {
            for (size_t at = 0; at < run.count; ++at) result.lims[run.first + at] = run.limits[at + 1] - run.limits[at];
        }
        result.do_allocation();
        for (const Run& run : runs_) {
            std::copy_n(run.ids, run.limits[run.count], result.labels + result.lims[run.first]);
            std::copy_n(run.scores, run.limits[run.count], result.distances + result.lims[run.first]);
        }
    }

private:
    struct Run {
        size_t first = 0, count = 0;
        Owned<grand_ranges_t> ranges;
        const size_t* limits = nullptr;
        const int64_t* ids = nullptr;
        const float* scores = nullptr;
    };

    std::vector<Run> runs_;
};

}  // namespace detail
}  // namespace grand_faiss

#endif  // GRAND_FAISS_SUPPORT_HPP
