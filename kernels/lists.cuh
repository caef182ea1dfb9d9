// The small containers that one warp keeps in its workspace. Every method leaves the warp in step.
#pragma once

#include "warp.cuh"

// Keys in the order that they were added.
struct List {
    Key* keys = nullptr;
    u32 len = 0;

    DEVICE Key at(u32 position) const { return position < len ? keys[position] : NO_KEY; }

    // Appends each lane's key, unless it is NO_KEY.
    DEVICE void extend(Key key) {
        len = pack(keys, len, key, key != NO_KEY);
        __syncwarp();
    }

    DEVICE void set(u32 position, Key key) {
        __syncwarp();
        if (lane() == 0) keys[position] = key;
        __syncwarp();
    }

    DEVICE void push(Key key) { set(len++, key); }

    // Where `slot` stands, or NONE.
    DEVICE u32 find(Slot slot) const {
        for (u32 i : rounds(len)) {
            Vote here(slot_of(at(i)) == slot);
            if (here.ayes) return i - lane() + here.first();
        }
        return NONE;
    }

    // Starts again as the list of `owner` in the pool.
    DEVICE void load(const Pool& pool, Slot owner) {
        len = 0;
        for (u32 i : rounds(pool.degree)) extend(bare_key(pool.edge(owner, i)));
    }

    // Copies the keys, without flags, into a row of a table.
    DEVICE void write(const Table& table, u64 row) const {
        for (u32 i : lane_share(table.width)) table.row(row)[i] = i < len ? keys[i] & ~FLAG : NO_KEY;
        __syncwarp();
    }
};

// The least `capacity` distinct keys that were offered, sorted.
struct Best : List {
    u32 capacity;

    DEVICE Best(Key* keys, u32 capacity) : List{keys}, capacity(capacity) {}

    DEVICE void offer(Key key) {
        offer(key, [](Key) {});
    }

    // Takes one unflagged key or NO_KEY from each lane, and returns the first position that changed, or NONE.
    //
    // Few keys beat the worst member, so only those are sorted, by a bitonic network in registers. Each key and each
    // member then finds its place by a binary search in the other run. All lanes call `evicted`, each with a member
    // that was pushed out or NO_KEY; members leave in descending order, by call and by lane.
    template <class Evicted>
    DEVICE u32 offer(Key key, Evicted evicted) {
        Key* staged = stage();
        u32 count = pack(staged, 0, key, key < (len == capacity ? keys[len - 1] : NO_KEY));
        __syncwarp();
        if (count == 0) return NONE;
        key = sort_lanes(lane() < count ? staged[lane()] : NO_KEY, count);

        u32 below = count_below(keys, len, key);
        Key previous = __shfl_up_sync(ALL_LANES, key, 1);
        bool fresh = (key != NO_KEY) & (lane() == 0 | key != previous) & ((at(below) & ~FLAG) != key);
        u32 place = below + Vote(fresh).rank();
        u32* belows = reinterpret_cast<u32*>(staged);
        __syncwarp();
        count = pack(belows, 0, below, fresh);
        __syncwarp();
        if (count == 0) return NONE;

        u32 first = belows[0];
        for (u32 back : rounds(len - first)) {
            bool moves = back < len - first;
            u32 from = moves ? len - 1 - back : first;
            Key member = keys[from];
            u32 to = from + count_below(belows, count, from + 1);
            __syncwarp();
            if (moves & (to < capacity)) keys[to] = member;
            evicted(moves & (to >= capacity) ? member : NO_KEY);
        }
        if (fresh & (place < capacity)) keys[place] = key;
        len = min(capacity, len + count);
        __syncwarp();
        return first;
    }
};

// The slots that were met lately: a two-way cache that keeps the most recent of each bucket.
//
// It may forget a slot, which is then scored again and turned away by `Best`. It never claims one that it has not
// met, so a full table costs time and cannot lose a result.
struct Seen {
    u64* pairs;   // the newer slot in the low half
    u32 buckets;  // even

    DEVICE void clear() const {
        for (u32 i : lane_share(buckets / 2)) reinterpret_cast<Chunk*>(pairs)[i] = {NONE, NONE, NONE, NONE};
        __syncwarp();
    }

    // Whether each lane's slot is news; NONE is not. Of lanes that meet in one bucket, any one's write may stand.
    DEVICE bool add(Slot slot) const {
        volatile u64* bucket = pairs + __umulhi(slot * 0x9E3779B9u, buckets);
        u64 pair = *bucket;
        bool differs = (slot != NONE) & (slot != u32(pair));
        __syncwarp();
        if (differs) *bucket = pair << 32 | slot;
        __syncwarp();
        return differs & (slot != u32(pair >> 32));
    }
};
