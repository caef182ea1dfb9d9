// Vamana's reverse edges (Algorithm 5): each dirty list has one owner, which adds its offers and prunes if it must.

#include "prune.cuh"

KERNEL merge(Workspace work, Pool pool, const Slot* owners, u32 count, Groups offers, u32 scratch, Prune rule,
             Table patch) {
    Arena arena = warp_arena(work);
    u32 most = pool.degree + scratch;
    Key* joined = arena.take<Key>(most);
    Key* sorted = arena.take<Key>(most);
    Mark* marks = arena.take<Mark>(most);

    for (u32 row : warp_tasks(count)) {
        Slot owner = owners[row];
        List list{joined};
        for (u32 i : rounds(pool.degree)) {
            Slot slot = pool.edge(owner, i);
            list.extend(pool.is(slot, HIDDEN) ? NO_KEY : bare_key(slot));
        }
        u32 unscored = list.len;
        const Key* group = offers.group(row);
        for (u32 i : each(min(scratch, offers.lens[row]))) {
            if (list.find(slot_of(group[i])) == NONE) list.push(group[i]);
        }
        if (list.len <= pool.degree) {
            list.write(patch, row);
            continue;
        }
        Best candidates(sorted, most);
        Probe probe = stored_probe(pool, owner);
        for (u32 i : rounds(list.len)) {
            Key scored = score_lanes(pool, probe, i < unscored ? slot_of(list.at(i)) : NONE);
            candidates.offer(i < unscored ? scored : list.at(i));
        }
        robust_prune(pool, candidates, marks, rule, patch, row);
    }
}
