// Exact top-k of given candidates: the scan, a wave's mates, and every step that gathers slots and keeps the nearest.

#include "distance.cuh"
#include "lists.cuh"

// Each probe has `count` candidates, cut into `runs` runs of `run` so that many warps can serve one probe.
struct Candidates {
    const Slot* slots;  // may hold NONE and repeats; if null, the candidates are the live ones of slots 0..count
    u32 stride;         // between lists; 0 if all probes have the same
    u32 share;          // how many probes in a row have one list
    u32 count;
    u32 run;
    u32 runs;
    u32 with_owner;  // whether a stored probe may be its own candidate
};

// `found` is (probes x runs) x k. A stored probe whose owner is NONE has no candidates.
KERNEL nearest(Workspace work, Pool pool, Probes probes, Candidates candidates, Table found) {
    Arena arena = warp_arena(work);
    Chunk* probe_row = arena.take<Chunk>(pool.chunks);
    Key* keys = arena.take<Key>(found.width);
    for (u32 task : warp_tasks(u32(probes.count) * candidates.runs)) {
        // Neighbouring warps take the same run for different probes, so its rows come from the cache.
        u32 row = task % u32(probes.count), run = task / u32(probes.count);
        u32 first = run * candidates.run, count = min(candidates.run, candidates.count - first);
        Best best(keys, found.width);
        if (!probes.owners || probes.owners[row] != NONE) {
            Probe probe = probes.at(pool, row);
            for (u32 i : lane_share(pool.chunks)) probe_row[i] = __ldg(probe.row + i);
            probe.row = probe_row;
            __syncwarp();
            u64 list = u64(row / candidates.share) * candidates.stride;
            for (u32 i : rounds(count)) {
                Slot slot = i < count ? first + i : NONE;
                if (!candidates.slots) slot = pool.is(slot, LIVE) ? slot : NONE;
                else if (slot != NONE) slot = candidates.slots[list + slot];
                best.offer(score_lanes(pool, probe, slot == probe.owner && !candidates.with_owner ? NONE : slot));
            }
        }
        best.write(found, u64(row) * candidates.runs + run);
    }
}
