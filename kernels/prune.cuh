// GrANDRobustPrune (Algorithm 4), for one block. It copies the candidates' rows into its workspace once, as far as they
// fit.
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

// Every method is called by the whole block.
struct Pruner {
    Mark* marks;
    u32 room;
    Tile tile;
    const Key* sorted = nullptr;
    const u32* places = nullptr;  // of each sorted candidate among those that were loaded; null if the same
    u32 len = 0;

    // For `most` candidates, the first `room` of which have their rows in the workspace.
    DEVICE Pruner(Arena& arena, const Pool& pool, u32 most, u32 room)
        : marks(arena.take<Mark>(most)), room(room), tile(arena, pool, room) {}

    DEVICE void load(const Pool& pool, const Key* candidates, u32 count) {
        sorted = candidates, places = nullptr, len = count;
        tile.load(pool, candidates, min(len, room));
        for (u32 i : thread_share(len)) marks[i] = UNCOVERED;
        __syncthreads();
    }

    DEVICE Probe candidate(const Pool& pool, u32 i) const {
        u32 place = places ? places[i] : i;
        Slot slot = u32(sorted[i]) >> 1;
        return place < room ? tile.at(pool, place, slot) : stored_probe(pool, slot);
    }

    // Marks the candidates after position `taken` that it covers. Each distance serves both passes, and one that is
    // covered at alpha is never scored again.
    DEVICE void cover(const Pool& pool, u32 taken, float alpha) const {
        Probe probe = candidate(pool, taken);
        u32* open = reinterpret_cast<u32*>(stage());
        for (u32 first : Steps<u32>{taken + 1 + warp(), len, blockDim.x}) {
            u32 mine = first + lane() * block_warps();
            u32 count = pack(open, 0, mine, mine < len && marks[mine] < COVERED_AT_ALPHA);
            __syncwarp();
            auto mark = [&](u32 j, Key key) {
                float link = distance_of(key), own = distance_of(sorted[open[j]]);
                if (link < own) marks[open[j]] = alpha * link < own ? COVERED_AT_ALPHA : COVERED_AT_1;
            };
            compare<ANYWHERE>(pool, probe, count, 0, 1, [&](u32 j) { return candidate(pool, open[j]); }, mark);
            __syncwarp();
        }
    }

    // The first position from `next` on that a pass takes, or NONE.
    DEVICE u32 next_taken(u32 next, u32 pass) const {
        for (; next < len; next += WARP) {
            Vote takeable(next + lane() < len && marks[next + lane()] <= pass);
            if (takeable.ayes) return next + takeable.first();
        }
        return NONE;
    }

    // Writes row `row` of `chosen`.
    DEVICE void choose(const Pool& pool, const Prune& rule, const Table& chosen, u32 row) const {
        u32 count = 0, last_pass = rule.fill ? COVERED_AT_ALPHA : COVERED_AT_1;
        for (u32 pass : Steps<u32>{rule.strict_first ? UNCOVERED : COVERED_AT_1, last_pass + 1, 1}) {
            bool covers = pass == UNCOVERED || (pass == COVERED_AT_1 && !isinf(rule.alpha));
            for (u32 next = 0; count < rule.keep;) {
                u32 taken = next_taken(next, pass);
                __syncthreads();
                if (taken == NONE) break;
                if (threadIdx.x == 0) marks[taken] = TAKEN, chosen.row(row)[count] = sorted[taken];
                count++, next = taken + 1;
                if (covers && count < rule.keep) cover(pool, taken, rule.alpha);
                __syncthreads();
            }
        }
        for (u32 i : thread_share(chosen.width - count)) chosen.row(row)[count + i] = NO_KEY;
        __syncthreads();
    }
};
