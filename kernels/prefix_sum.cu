// Exclusive prefix sums in place: each warp scans a tile, the host scans the tiles' totals, and those are added back.

#include "warp.cuh"

KERNEL scan_tiles(u64* values, u32 count, u32 tile, u64* totals) {
    for (u32 t : warp_tasks((count + tile - 1) / tile)) {
        u64* first = values + t * tile;
        u32 len = min(tile, count - t * tile);
        u64 carry = 0;
        for (u32 i : rounds(len)) {
            u64 value = i < len ? first[i] : 0, sum = value;
            for (u32 gap = 1; gap < WARP; gap *= 2) {
                u64 lower = __shfl_up_sync(ALL_LANES, sum, gap);
                sum += lane() >= gap ? lower : 0;
            }
            if (i < len) first[i] = carry + sum - value;
            carry += __shfl_sync(ALL_LANES, sum, WARP - 1);
        }
        if (lane() == 0) totals[t] = carry;
    }
}

KERNEL add_tile_starts(u64* values, u32 count, u32 tile, const u64* starts) {
    for (u64 i : thread_tasks(count)) values[i] += starts[u32(i) / tile];
}
