// The kernels that change lists and states. Each commit is one launch, so that it happens whole or not at all.

#include "warp.cuh"

DEVICE void set_edge(const Pool& pool, Slot owner, u32 position, Slot target) {
    Slot old = pool.list(owner)[position];
    if (old == target) return;
    pool.list(owner)[position] = target;
    if (target != NONE) atomicAdd(pool.in_degrees + target, 1);
    if (old != NONE) atomicSub(pool.in_degrees + old, 1), pool.touch(old);
}

KERNEL apply(Pool pool, const Slot* owners, u32 count, Table patch) {
    for (u32 row : warp_tasks(count)) {
        for (u32 i : lane_share(pool.degree)) set_edge(pool, owners[row], i, slot_of(patch.at(row, i)));
    }
}

// `lists` is count x degree.
KERNEL write_lists(Pool pool, Slot first, u32 count, const Slot* lists) {
    for (u32 row : warp_tasks(count)) {
        for (u32 i : lane_share(pool.degree)) set_edge(pool, first + row, i, lists[u64(row) * pool.degree + i]);
    }
}

struct Change {
    Slot slot;
    u32 state;
};

KERNEL set_states(Pool pool, const Change* changes, u32 count) {
    for (u32 row : warp_tasks(count)) {
        Change change = changes[row];
        if (lane() == 0) pool.states[change.slot] = State(change.state);
        if (lane() == 0 && change.state == LIVE) pool.touch(change.slot);
        for (u32 i : lane_share(change.state == VACANT ? pool.degree : 0)) set_edge(pool, change.slot, i, NONE);
    }
}
