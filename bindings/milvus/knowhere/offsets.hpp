// Milvus names a row by its offset in the segment. That is its id here too, unless the field is nullable and Knowhere
// keeps a map (from 3.0.8): the index then numbers only the rows that have a vector, and translates.

#ifndef GRAND_KNOWHERE_OFFSETS_HPP
#define GRAND_KNOWHERE_OFFSETS_HPP

#if __has_include(<knowhere/index/index_node.h>)
#include <knowhere/index/index_node.h>
#else
#include <knowhere/index_node.h>
#endif

#include <grand.hpp>
#include <vector>

#include "errors.hpp"

namespace grand::milvus {

// Rows past the end of the bitset were added after the search's timestamp, so they are excluded too.
inline Filter deny(const std::uint8_t* bits, std::size_t count) {
    return count == 0 ? Filter() : Filter::deny_bits({bits, count, 0, true});
}

#ifdef GRAND_KNOWHERE_ID_MAP

// Gives the offset of an id. It borrows the node's map.
class Offsets {
public:
    explicit Offsets(const knowhere::IndexNode& node)
        : map_(node.GetIdMap().IsEnabled() ? &node.GetIdMap() : nullptr) {}

    Id operator()(Id id) const { return map_ ? map_->MapInToOut(id) : id; }

    // Leaves out the rows that have no vector.
    std::vector<Id> ids_of(const Id* offsets, std::size_t count) const {
        if (!map_) return {offsets, offsets + count};
        std::vector<Id> ids;
        knowhere::Status status = map_->CompactOutToIn(offsets, count, ids);
        if (status != knowhere::Status::success) throw Failure(status, "the ids are not those of this segment");
        return ids;
    }

private:
    const knowhere::IdMap* map_;
};

// The filter for an index of `size` rows. It borrows the bits.
inline Filter filter_of(const knowhere::BitsetView& excluded, std::size_t size, bool on_gpu) {
    bool translated = excluded.has_out_ids() || excluded.id_offset() != 0;
    if (!translated || excluded.num_bits() == 0) return deny(excluded.data(), excluded.num_bits());
    if (!on_gpu) return Filter::where([excluded](Id id) { return !excluded.test(id); });
    std::vector<Id> admitted;
    for (Id id = 0; id < static_cast<Id>(size); ++id) {
        if (!excluded.test(id)) admitted.push_back(id);
    }
    return Filter::allow(std::move(admitted));
}

#else

struct Offsets {
    explicit Offsets(const knowhere::IndexNode&) {}

    Id operator()(Id id) const { return id; }
    std::vector<Id> ids_of(const Id* offsets, std::size_t count) const { return {offsets, offsets + count}; }
};

inline Filter filter_of(const knowhere::BitsetView& excluded, std::size_t /*size*/, bool /*on_gpu*/) {
    return deny(excluded.data(), excluded.size());
}

#endif

}  // namespace grand::milvus

#endif
