// The end of a scan: the lists that several warps found for one query become one, and that becomes its answer.

#include "results.cuh"

// Halves each probe's count of runs, which share no slot, by merging pairs. Each key finds its own place by a binary
// search in the other run, so that one long list keeps the whole GPU busy.
//
// `from` is (count x runs) x width, and `to` is (count x ceil(runs / 2)) x at most twice that width.
KERNEL scan_merge(Table from, u32 count, u32 runs, Table to) {
    u32 pairs = (runs + 1) / 2;
    for (u64 task : thread_tasks(u64(count) * 2 * pairs * from.width)) {
        u32 list = task / from.width, i = task - u64(list) * from.width;
        u32 row = list / (2 * pairs), run = list % (2 * pairs), other = run ^ 1;
        Key key = run < runs ? from.row(u64(row) * runs + run)[i] : NO_KEY;
        // Only padding ties, and the even run's goes first.
        u32 ahead = key == NO_KEY && run % 2 ? from.width
                    : other < runs           ? count_below(from.row(u64(row) * runs + other), from.width, key)
                                             : 0;
        if (u64(i) + ahead < to.width) to.row(list / 2)[i + ahead] = key;
    }
}

KERNEL scan_results(Pool pool, Table found, u32 count, Results results) {
    for (u32 row : warp_tasks(count)) results.write(pool, List{found.row(row), found.width}, row);
}
