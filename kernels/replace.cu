// CAGRA's reverse edges (Algorithm 7), and the rescue of starved vectors: a full list trades one edge for each offer.

#include "lists.cuh"

enum Replace : u32 { DETOUR, MOST_LINKED };

// The position of the first slot of the list of `offered` that `list` has too, or NONE.
DEVICE u32 find_detour(const Pool& pool, const List& list, Slot offered) {
    for (u32 i : each(pool.degree)) {
        Slot via = pool.list(offered)[i];
        if (via == NONE) break;
        u32 position = list.find(via);
        if (position != NONE) return position;
    }
    return NONE;
}

// The position of the first unflagged edge whose target has most in-edges, if more than `spare`, or NONE.
DEVICE u32 find_most_linked(const Pool& pool, const List& list, u32 spare) {
    u64 best = NO_KEY;
    for (u32 i : lane_share(list.len)) {
        u32 in_degree = list.keys[i] & FLAG ? 0 : pool.in_degrees[slot_of(list.keys[i])];
        if (in_degree > spare) best = min(best, u64(~in_degree) << 32 | i);
    }
    return u32(least(best));
}

KERNEL replace(Workspace work, Pool pool, const Slot* owners, u32 count, Groups offers, u32 scratch, Replace rule,
               u32 spare, Table patch) {
    List list{warp_arena(work).take<Key>(pool.degree)};
    for (u32 row : warp_tasks(count)) {
        list.load(pool, owners[row]);
        const Key* group = offers.group(row);
        for (u32 i : each(min(scratch, offers.lens[row]))) {
            Slot offered = slot_of(group[i]);
            if (list.find(offered) != NONE) continue;
            u32 position = list.len < pool.degree ? list.len++
                           : rule == DETOUR       ? find_detour(pool, list, offered)
                                                  : find_most_linked(pool, list, spare);
            if (position != NONE) list.set(position, group[i] | FLAG);
        }
        list.write(patch, row);
    }
}
