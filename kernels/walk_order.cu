// Orders a large wave so that slots which lie near each other stand near each other, for the search for their mates.

#include "warp.cuh"

// Sorts each run of `run` slots by their nearest pivots, and then by the distances to those. Every slot counts those
// that come before it, which for a wave is one launch and little work.
KERNEL walk_order(const Slot* slots, const Key* pivots, u32 count, u32 run, Slot* ordered) {
    auto place = [&](u32 i) { return pivots[i] << 32 | pivots[i] >> 32; };
    for (u64 i : thread_tasks(count)) {
        u32 first = u32(i) / run * run, end = min(count, first + run), rank = first;
        u64 own = place(i);
#pragma unroll 8
        for (u32 j = first; j < end; j++) rank += place(j) < own + (j < i);
        ordered[rank] = slots[i];
    }
}
