// Applies the caller's filter to sorted keys, and turns them into ids and distances.
#pragma once

#include "lists.cuh"

struct Filter {
    const void* data;  // `len` bits, or `len` ascending ids
    u64 len;
    Id first_id;
    FilterKind kind;
    u32 member_admits;
    u32 outside_admits;
    u32 unused;

    DEVICE bool admits(Id id) const {
        if (kind == EVERY_ID) return true;
        return kind == BITSET ? bitset_admits(id) : list_holds(id) == bool(member_admits);
    }

    DEVICE bool bitset_admits(Id id) const {
        u64 bit = u64(id) - u64(first_id);
        if (id < first_id || bit >= len) return outside_admits;
        return (static_cast<const u8*>(data)[bit / 8] >> bit % 8 & 1) == member_admits;
    }

    DEVICE bool list_holds(Id id) const {
        const Id* ids = static_cast<const Id*>(data);
        for (u64 left = len; left; left /= 2) {
            Id middle = ids[left / 2];
            if (middle == id) return true;
            if (middle < id) ids += left / 2 + 1, left--;
        }
        return false;
    }
};

// Where the answers to some queries go.
struct Results {
    Filter filter;
    Id* ids;           // rows x k
    float* distances;  // rows x k
    u32* admitted;     // per query: how many of its keys pass the filter, not only of the first k
    const u64* rows;   // for the caller's own buffers, which take scores: each query's row. Otherwise null
    u32 k;
    u32 gives_slots;  // in place of ids, for the host to score

    // `Layout::score` of src/device/rows.rs.
    DEVICE float value(Metric metric, float distance) const {
        if (!rows || metric == L2) return distance;
        return metric == INNER_PRODUCT || isinf(distance) ? 0 - distance : fmaxf(1 - distance / 2, -1);
    }

    // Has a warp write the answer to one query.
    DEVICE void write(const Pool& pool, const List& found, u32 query) const {
        u64 first = (rows ? rows[query] : query) * k;
        u32 len = 0;
        for (u32 i : rounds(found.len)) {
            Key key = found.at(i);
            Id id = key == NO_KEY ? -1 : peek(pool.ids + slot_of(key));
            bool passes = key != NO_KEY && filter.admits(id);
            Vote vote(passes);
            u32 place = len + vote.rank();
            if (passes && place < k) {
                ids[first + place] = gives_slots ? slot_of(key) : id,
                            distances[first + place] = value(pool.metric, distance_of(key));
            }
            len += vote.count();
        }
        for (u32 i : Steps<u32>{len + lane(), k, WARP}) {
            ids[first + i] = -1, distances[first + i] = value(pool.metric, __uint_as_float(0x7F800000u));
        }
        if (lane() == 0) admitted[query] = len;
    }
};
