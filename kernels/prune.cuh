// GrANDRobustPrune (Algorithm 4), for one warp.
#pragma once

#include "distance.cuh"
#include "lists.cuh"

struct Prune {
    u32 keep;
    u32 strict_first;
    float alpha;
    u32 fill;
};

// What is known of a candidate. A pass takes those whose mark is at most its own name.
enum Mark : u8 { UNCOVERED, COVERED_AT_1, COVERED_AT_ALPHA, TAKEN };

// Marks the candidates after position `taken` that it covers. Each distance serves both passes, and one that is
// covered at alpha is never scored again.
DEVICE void cover(const Pool& pool, const List& candidates, Mark* marks, u32 taken, float alpha) {
    Probe probe = stored_probe(pool, slot_of(candidates.keys[taken]));
    for (u32 later : rounds(candidates.len - taken - 1)) {
        u32 i = taken + 1 + later;
        bool open = i < candidates.len && marks[i] < COVERED_AT_ALPHA;
        Key candidate = open ? candidates.keys[i] : NO_KEY;
        float link = distance_of(score_lanes(pool, probe, slot_of(candidate))), own = distance_of(candidate);
        if (open && link < own) marks[i] = alpha * link < own ? COVERED_AT_ALPHA : COVERED_AT_1;
    }
    __syncwarp();
}

// Writes row `row` of `chosen` from sorted candidates. `marks` has room for them all.
DEVICE void robust_prune(const Pool& pool, const List& candidates, Mark* marks, const Prune& rule, const Table& chosen,
                         u32 row) {
    for (u32 i : lane_share(candidates.len)) marks[i] = UNCOVERED;
    __syncwarp();
    u32 len = 0, last_pass = rule.fill ? COVERED_AT_ALPHA : COVERED_AT_1;
    for (u32 pass : Steps<u32>{rule.strict_first ? UNCOVERED : COVERED_AT_1, last_pass + 1, 1}) {
        bool covers = pass == UNCOVERED || (pass == COVERED_AT_1 && !isinf(rule.alpha));
        for (u32 next = 0; next < candidates.len && len < rule.keep;) {
            Vote takeable(next + lane() < candidates.len && marks[next + lane()] <= pass);
            if (!takeable.ayes) {
                next += WARP;
                continue;
            }
            u32 taken = next + takeable.first();
            __syncwarp();
            if (lane() == 0) marks[taken] = TAKEN, chosen.row(row)[len] = candidates.keys[taken];
            __syncwarp();
            len++, next = taken + 1;
            if (covers && len < rule.keep) cover(pool, candidates, marks, taken, rule.alpha);
        }
    }
    for (u32 i : lane_share(chosen.width - len)) chosen.row(row)[len + i] = NO_KEY;
    __syncwarp();
}
