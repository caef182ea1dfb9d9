// Finds the live vectors that a walk would hardly or never meet, and reads rows back.

#include "warp.cuh"

// Looks at the touched slots and at `also`. A slot in both is reported twice.
KERNEL find_starved(Pool pool, const Slot* also, u32 also_count, u32 enough, Found starved) {
    auto examine = [&](Slot slot) {
        if (pool.is(slot, LIVE) && pool.in_degrees[slot] < enough) starved.add(slot);
    };
    for (u64 i : thread_tasks(also_count)) examine(also[i]);
    for (u64 word : thread_tasks((pool.used + 31) / 32)) {
        for (u32 bits = pool.touched[word]; bits; bits &= bits - 1) examine(word * 32 + __ffs(bits) - 1);
    }
}

DEVICE void reach(Slot slot, u32* reached, const Found& queue) {
    u32 bit = 1u << slot % 32;
    if (slot != NONE && !(atomicOr(reached + slot / 32, bit) & bit)) queue.add(slot);
}

KERNEL reach_entries(const Slot* entries, u32 count, u32* reached, Found queue) {
    for (u64 i : thread_tasks(count)) reach(entries[i], reached, queue);
}

// One level of a breadth-first search. `level` is the part of `queue` that the last launch added.
KERNEL reach_level(Pool pool, const Slot* level, u32 count, u32* reached, Found queue) {
    for (u32 row : warp_tasks(count)) {
        for (u32 i : lane_share(pool.degree)) reach(pool.list(level[row])[i], reached, queue);
    }
}

KERNEL find_unreached(Pool pool, const u32* reached, Found lost) {
    for (u64 slot : thread_tasks(pool.used)) {
        if (pool.is(slot, LIVE) && !(reached[slot / 32] >> slot % 32 & 1)) lost.add(slot);
    }
}

// `rows` is count x chunks, with no gap between rows.
KERNEL gather_rows(Pool pool, const Slot* slots, u32 count, Chunk* rows) {
    for (u32 row : warp_tasks(count)) {
        for (u32 i : lane_share(pool.chunks)) rows[u64(row) * pool.chunks + i] = pool.row(slots[row])[i];
    }
}
