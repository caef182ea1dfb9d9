// The on-demand reverse graph of Algorithm 8, restricted to the hidden slots: count, scan, fill.

#include "warp.cuh"

// The one pass over all lists. It leaves the groups' sizes in `starts`, and sets the bits of the dirty slots.
KERNEL count_in_edges(Pool pool, Groups in_edges, u32* dirty) {
    for (Slot source : warp_tasks(pool.used)) {
        if (pool.is(source, HIDDEN)) continue;
        for (u32 i : lane_share(pool.degree)) {
            Slot target = pool.list(source)[i];
            if (target == NONE || !in_edges.owners.holds(target)) continue;
            atomicAdd(in_edges.starts + in_edges.owners.rank(target), 1ull);
            atomicOr(dirty + source / 32, 1u << source % 32);
        }
    }
}

KERNEL fill_in_edges(Pool pool, Groups in_edges, const Slot* dirty, u32 count) {
    for (u32 row : warp_tasks(count)) {
        for (u32 i : lane_share(pool.degree)) {
            Slot target = pool.list(dirty[row])[i];
            if (target == NONE || !in_edges.owners.holds(target)) continue;
            u32 g = in_edges.owners.rank(target);
            in_edges.group(g)[atomicAdd(in_edges.lens + g, 1)] = bare_key(dirty[row]);
        }
    }
}
