// The two uses of beam search: answering queries, and finding the candidates of stored vectors.

#include "prune.cuh"
#include "results.cuh"
#include "walk.cuh"

WIDE_KERNEL search(Workspace work, Pool pool, Probes probes, Walk walk, Results results) {
    Arena arena = block_arena(work);
    walk.keep = 0;
    Walker walker(resident_arena(work), arena, pool, walk);
    for (u32 row : block_tasks(probes.count)) {
        if (!walker.takes(row)) continue;
        List found = walker.find(probes.at(pool, row), row);
        if (warp() == 0 && found.len != NONE) results.write(pool, found, row);
        __syncthreads();
    }
}

// The third set of `Walk` in src/device/rules.rs.
struct Samples {
    u32 count;
    u32 end;
};

// `is_tight_group` of src/device/rules.rs.
DEVICE bool is_tight_group(const List& sorted, u32 beam) {
    if (sorted.len < GROUP_FROM + 2) return true;
    auto at = [&](u32 i) { return distance_of(sorted.keys[i]); };
    bool has_gap = false;
    for (u32 i : lane_share(sorted.len - GROUP_FROM - 1))
        has_gap |= at(GROUP_FROM + i + 1) > GROUP_GAP * at(GROUP_FROM + i);
    return __any_sync(ALL_LANES, has_gap) ||
           at(min(sorted.len, max(beam, GROUP_FROM + 2)) - 1) < GROUP_DEPTH * at(GROUP_FROM);
}

// Has a warp turn what a walk found into the owner's candidates. `room` is for the samples that join them.
DEVICE List candidates_of(const Pool& pool, const Walk& walk, Slot owner, List found, List mates, Samples samples,
                          Key* room) {
    u32 is_replaced = found.len && !pool.is(owner, HIDDEN) && pool.ids[slot_of(found.keys[0])] == pool.ids[owner];
    Best candidates(found.keys + is_replaced, walk.width - is_replaced, found.len - is_replaced);
    Best joining(room, samples.count / SAMPLES_PER_CANDIDATE);
    candidates.offer_all(mates);
    if (joining.capacity && is_tight_group(candidates, walk.beam)) {
        for (u32 j : rounds(samples.count)) {
            Slot slot = j < samples.count ? mix(owner, j) % samples.end : NONE;
            bool counts = slot != owner && pool.is(slot, LIVE);
            joining.offer(score_lanes(pool, stored_probe(pool, owner), counts ? slot : NONE));
        }
        candidates.offer_all(joining);
    }
    return candidates;
}

// 96 registers, or 128 for rows of bytes, which spill at fewer on sm_120.
constexpr u32 WALK_BOUND = IS_BYTE ? 512 : 640;

// Writes each probe's row of `lists`: its candidates. If `rule` keeps any, they are pruned first, with `room` rows in
// the workspace.
WIDE_KERNEL_FOR(WALK_BOUND)
walk(Workspace work, Pool pool, Probes probes, Walk walk, Table mates, Samples samples, Prune rule, u32 room,
     Table lists) {
    Arena arena = block_arena(work);
    walk.watched = 0;
    Walker walker(resident_arena(work), arena, pool, walk);
    Key* joining = arena.take<Key>(samples.count / SAMPLES_PER_CANDIDATE);
    for (u32 row : block_tasks(probes.count)) {
        if (!walker.takes(row)) continue;
        List found = walker.find(probes.at(pool, row), row);
        if (found.len == NONE) continue;
        List candidates = found;
        if (warp() == 0) {
            candidates =
                candidates_of(pool, walk, probes.owners[row], found, {mates.row(row), mates.width}, samples, joining);
            if (rule.keep == 0) candidates.write(lists, row);
        }
        auto [len, skipped] = Walker::announce({candidates.len, u32(candidates.keys - found.keys)});
        if (rule.keep) {
            Arena rest = arena;
            Pruner pruner(rest, pool, walk.width, room);
            pruner.load(pool, found.keys + skipped, len);
            pruner.choose(pool, rule, lists, row);
        }
        __syncthreads();
    }
}
