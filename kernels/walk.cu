// The two uses of beam search: answering queries, and finding the candidates of stored vectors.

#include "prune.cuh"
#include "results.cuh"
#include "walk.cuh"

WIDE_KERNEL search(Workspace work, Pool pool, Probes probes, Walk walk, Results results) {
    Arena arena = block_arena(work);
    Walker walker(resident_arena(work), arena, pool, walk, walk.keep);
    for (u32 row : block_tasks(probes.count)) {
        u32 len = walker.find(probes, row);
        if (warp() == 0) results.write(pool, List{walker.found, len}, row);
        __syncthreads();
    }
}

// Writes each probe's row of `lists`: what its walk finds, united with its row of `mates`. If `rule` keeps any, that is
// pruned first, with `room` rows in the workspace.
WIDE_KERNEL walk(Workspace work, Pool pool, Probes probes, Walk walk, Table mates, Prune rule, u32 room, Table lists) {
    Arena arena = block_arena(work);
    u32 width = walk.keep + mates.width;
    Walker walker(resident_arena(work), arena, pool, walk, width);
    for (u32 row : block_tasks(probes.count)) {
        Best candidates(walker.found, width, walker.find(probes, row));
        if (warp() == 0) {
            candidates.offer_all(List{mates.row(row), mates.width});
            if (rule.keep == 0) candidates.write(lists, row);
        }
        u32 len = Walker::announce({candidates.len, 0}).x;
        if (rule.keep) {
            Arena rest = arena;
            Pruner pruner(rest, pool, width, room);
            pruner.load(pool, walker.found, len);
            pruner.choose(pool, rule, lists, row);
        }
        __syncthreads();
    }
}
