// Chooses each new vector's list from its candidates and their cached distances.

#include "prune.cuh"

KERNEL prune(Workspace work, Pool pool, Table candidates, u32 count, Prune rule, Table chosen) {
    Mark* marks = warp_arena(work).take<Mark>(candidates.width);
    for (u32 row : warp_tasks(count)) {
        List sorted{candidates.row(row), count_below(candidates.row(row), candidates.width, NO_KEY)};
        robust_prune(pool, sorted, marks, rule, chosen, row);
    }
}
