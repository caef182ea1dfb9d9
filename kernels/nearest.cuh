// The candidates of an exact top-k.
#pragma once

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
    u32 total;  // if not 0, `slots` has this many, and each probe has the `count` around its own position

    DEVICE Slot at(const Pool& pool, u32 probe, u32 i) const {
        if (total) return slots[min(max(probe, count / 2) - count / 2, total - count) + i];
        return slots ? slots[u64(probe / share) * stride + i] : pool.was_live(i) ? i : NONE;
    }
};
