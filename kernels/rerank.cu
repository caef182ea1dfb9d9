// Turns what a walk on codes found into exact distances, and decides whether the codes were fine enough to trust it.

#include "distance.cuh"
#include "lists.cuh"

// Distance grows about linearly with the logarithm of rank, which rises by 2 from the first eighth of a beam to its
// end. So a mean error of this share of the rise in distance shifts a rank by about a fifth.
constexpr float MOST_ERROR = 0.08f;

// Scores and sorts each row of `found` in place. `doubted` gets whether its probe must walk again on the stored rows.
KERNEL rerank(Workspace work, Pool pool, Probes probes, Table found, u32 beam, u32* doubted) {
    Key* keys = warp_arena(work).take<Key>(found.width);
    for (u32 row : warp_tasks(probes.count)) {
        Probe probe = probes.at(pool, row);
        Best exact(keys, found.width);
        float error = 0;
        for (u32 i : rounds(found.width)) {
            Key coded = found.at(row, i), key = score_lanes(pool, probe, slot_of(coded));
            if ((coded != NO_KEY) & (i < beam)) error += fabsf(distance_of(key) - distance_of(coded));
            exact.offer(key);
        }
        for (u32 gap = WARP / 2; gap; gap /= 2) error += __shfl_xor_sync(ALL_LANES, error, gap);
        u32 len = min(exact.len, beam);
        float rise = len ? distance_of(keys[len - 1]) - distance_of(keys[len / 8]) : 0;
        if (lane() == 0) doubted[row] = !(error < MOST_ERROR * rise * float(len));
        exact.write(found, row);
    }
}
