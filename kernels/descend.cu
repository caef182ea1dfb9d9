// NN-Descent over slots 0..count.
//
// A list only ever improves, so a candidate that one round has offered to a slot need not be offered again. A round
// flags the entries that it keeps and notes each slot's bridges, and the next passes over the flagged entries of those.

#include "distance.cuh"
#include "groups.cuh"

// The candidates of the owners from `first` on, for `nearest` to score. `slots` is rows x width.
KERNEL random_lists(Slot first, u32 rows, u32 count, u32 width, u32 seed, Slot* owners, Slot* slots) {
    u32 others = count - 1, stride = others / width;
    for (u32 row : warp_tasks(rows)) {
        Slot owner = first + row;
        u32 start = mix(seed, owner) % others;
        Slot* list = slots + u64(row) * width;
        for (u32 j : lane_share(width)) list[j] = (owner + 1 + (start + j * stride) % others) % count;
        if (lane() == 0) owners[owner] = owner;
    }
}

// Each slot's bridges in one round, padded with NONE.
struct Bridges {
    Slot* slots;
    u32 width;  // 0 before the first round
    u32 unused;

    DEVICE Slot* of(Slot owner) const { return slots + u64(owner) * width; }

    DEVICE bool holds(Slot owner, Slot bridge) const {
        bool found = false;
        for (u32 i : lane_share(width)) found |= of(owner)[i] == bridge;
        return __any_sync(ALL_LANES, found);
    }
};

// `bridges` has twice the fan for its width. Adds the count of new entries to `renewed`.
KERNEL descend(Workspace work, Pool pool, Table lists, u32 count, Groups reverse, SeenShape shape, Bridges before,
               Bridges bridges, Table next, u64* renewed) {
    Arena arena = warp_arena(work);
    u32 fan = bridges.width / 2;
    Chunk* own_row = arena.take<Chunk>(pool.chunks);
    Key* keys = arena.take<Key>(lists.width);
    Key* room = arena.take<Key>(fan);
    Seen seen(arena, shape);
    for (Slot owner : warp_tasks(count)) {
        Probe probe = hold(pool, stored_probe(pool, owner), own_row);
        Best best(keys, lists.width);
        seen.clear();
        for (u32 i : rounds(lists.width)) {
            seen.add(slot_of(lists.at(owner, i)));
            best.extend(lists.at(owner, i) | FLAG);
        }
        Best incoming = reverse.nearest(owner, room, fan);
        for (u32 b : each(bridges.width)) {
            Slot bridge = slot_of(b < fan ? lists.at(owner, b) : incoming.at(b - fan));
            if (lane() == 0) bridges.of(owner)[b] = bridge;
            if (bridge == NONE) continue;
            bool is_old = before.holds(owner, bridge);
            // The bridge itself follows its list.
            for (u32 i : rounds(lists.width + !(is_old || b < fan))) {
                Key entry = i == lists.width ? bare_key(bridge) | is_old : lists.at(bridge, i);
                Slot slot = (is_old && entry & FLAG) || slot_of(entry) == owner ? NONE : slot_of(entry);
                best.offer(score_lanes(pool, probe, seen.add(slot) ? slot : NONE));
            }
        }
        u32 news = 0;
        for (u32 i : rounds(next.width)) {
            news += Vote(!(best.at(i) & FLAG)).count();
            if (i < next.width) next.row(owner)[i] = best.at(i);
        }
        if (lane() == 0 && news) atomicAdd(renewed, u64(news));
        __syncwarp();
    }
}
