// Applies the caller's filter to sorted keys, and turns them into ids and distances.

#include "warp.cuh"

enum FilterKind : u32 { EVERY_ID, BITSET, ID_LIST };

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

// `ids` and `distances` are count x k. `admitted` counts all of a row that pass the filter, not only the first k.
KERNEL results(Pool pool, Table found, u32 count, Filter filter, u32 k, Id* ids, float* distances, u32* admitted) {
    for (u64 row : warp_tasks(count)) {
        u32 len = 0;
        for (u32 i : rounds(found.width)) {
            Key key = found.at(row, i);
            Id id = key == NO_KEY ? -1 : pool.ids[slot_of(key)];
            bool passes = key != NO_KEY && filter.admits(id);
            Vote vote(passes);
            u32 place = len + vote.rank();
            if (passes && place < k) ids[row * k + place] = id, distances[row * k + place] = distance_of(key);
            len += vote.count();
        }
        for (u32 i : Steps<u32>{len + lane(), k, WARP}) {
            ids[row * k + i] = -1, distances[row * k + i] = __uint_as_float(0x7F800000u);
        }
        if (lane() == 0) admitted[row] = len;
    }
}
