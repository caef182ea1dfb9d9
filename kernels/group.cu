// Reverse-edge accumulation: mark the dirty slots, count their offers, scan, then fill by atomic reservation.
//
// Atomics only reserve places. `sort_groups` then puts each group in one order, whichever warp came first.

#include "warp.cuh"

// Each entry of a row is an edge offered to the row's owner. From row `turned_from` on, it is the other way round.
struct Offers {
    const Slot* owners;
    Table table;
    u32 count;
    u32 turned_from;

    // Calls `visit(receiver, key)` for this thread's share.
    template <class Visit>
    DEVICE void for_each(Visit visit) const {
        for (u32 row : warp_tasks(count)) {
            for (u32 i : lane_share(table.width)) {
                Key key = table.row(row)[i];
                if (key == NO_KEY) break;
                bool turned = row >= turned_from;
                visit(turned ? slot_of(key) : owners[row], turned ? make_key(distance_of(key), owners[row]) : key);
            }
        }
    }
};

KERNEL mark_receivers(Offers offers, u32* bits) {
    offers.for_each([&](Slot receiver, Key) { atomicOr(bits + receiver / 32, 1u << receiver % 32); });
}

// Leaves the groups' sizes in `starts`, for the scan.
KERNEL count_offers(Offers offers, Groups groups) {
    offers.for_each([&](Slot receiver, Key) { atomicAdd(groups.starts + groups.owners.rank(receiver), 1ull); });
}

KERNEL fill_offers(Offers offers, Groups groups) {
    offers.for_each([&](Slot receiver, Key key) {
        u32 g = groups.owners.rank(receiver);
        groups.group(g)[atomicAdd(groups.lens + g, 1)] = key;
    });
}

DEVICE void sort_in_place(Key* keys, u32 len) {
    bitonic(len, [&](u32 mask, u32 gap) {
        for (u32 low : lane_share(len)) {
            u32 high = low ^ mask;
            if (low & gap || high >= len) continue;
            Key a = keys[low], b = keys[high];
            if (b < a) keys[low] = b, keys[high] = a;
        }
        __syncwarp();
    });
}

// Sorts each group and drops its repeats. Nearly all groups fit a warp's registers.
KERNEL sort_groups(Groups groups, u32 count) {
    for (u32 g : warp_tasks(count)) {
        Key* keys = groups.group(g);
        u32 len = groups.lens[g], distinct = 0;
        if (len < 2) continue;
        if (len > WARP) sort_in_place(keys, len);
        Key last = NO_KEY;
        for (u32 i : rounds(len)) {
            Key key = i < len ? keys[i] : NO_KEY;
            if (len <= WARP) key = sort_lanes(key, len);
            Key previous = __shfl_up_sync(ALL_LANES, key, 1);
            __syncwarp();
            distinct = pack(keys, distinct, key, i < len && key != (lane() ? previous : last));
            last = __shfl_sync(ALL_LANES, key, WARP - 1);
        }
        if (lane() == 0) groups.lens[g] = distinct;
    }
}
