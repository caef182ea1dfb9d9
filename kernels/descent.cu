// NN-Descent over slots 0..count. These kernels gather the candidates of a run of slots, and `nearest` scores them.

#include "lists.cuh"

KERNEL number_slots(Slot* slots, u32 count) {
    for (u64 i : thread_tasks(count)) slots[i] = i;
}

// `slots` is rows x width, for the owners from `first` on.
KERNEL random_candidates(Slot first, u32 rows, u32 count, u32 width, u32 seed, Slot* slots) {
    u32 others = count - 1, stride = others / width;
    for (u32 row : warp_tasks(rows)) {
        Slot owner = first + row;
        u32 start = mix(seed, owner) % others;
        Slot* list = slots + u64(row) * width;
        for (u32 j : lane_share(width)) list[j] = (owner + 1 + (start + j * stride) % others) % count;
    }
}

// Each owner's list, its bridges and their lists, with most repeats left out. `slots` is rows x stride.
KERNEL descent_candidates(Workspace work, Slot first, u32 rows, Table lists, Groups reverse, u32 fan, u32 buckets,
                          u32 stride, Slot* slots) {
    Seen seen{warp_arena(work).take<u64>(buckets), buckets};
    for (u32 row : warp_tasks(rows)) {
        Slot owner = first + row;
        Slot* gathered = slots + u64(row) * stride;
        u32 len = 0;
        auto gather = [&](Slot slot) { len = pack(gathered, len, slot, seen.add(slot)); };
        auto gather_list = [&](Slot of) {
            for (u32 i : rounds(of == NONE ? 0 : lists.width)) gather(slot_of(lists.at(of, i)));
        };
        seen.clear();
        gather_list(owner);
        for (u32 i : each(fan)) gather_list(slot_of(lists.at(owner, i)));
        if (reverse.owners.holds(owner)) {
            u32 g = reverse.owners.rank(owner);
            for (u32 i : each(min(fan, reverse.lens[g]))) {
                Slot bridge = slot_of(reverse.group(g)[i]);
                gather(lane() == 0 ? bridge : NONE);
                gather_list(bridge);
            }
        }
        for (u32 i : lane_share(stride - len)) gathered[len + i] = NONE;
        __syncwarp();
    }
}

// Adds to `renewed` the count of entries of `after` that the same, sorted row of `before` lacks.
KERNEL count_renewed(Table before, Table after, u32 count, u64* renewed) {
    for (u32 row : warp_tasks(count)) {
        u32 news = 0;
        for (u32 i : rounds(after.width)) {
            Key key = after.at(row, i);
            Key match = before.at(row, count_below(before.row(row), before.width, key));
            news += Vote(key != NO_KEY && key != match).count();
        }
        if (lane() == 0 && news) atomicAdd(renewed, u64(news));
    }
}
