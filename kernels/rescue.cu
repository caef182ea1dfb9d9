// Finds the live vectors that lack in-edges, and hosts that can give them one.

#include "grouping.cuh"

// Reports the starved ones among the touched slots and `also`, and forgets what was touched. A slot may come twice.
KERNEL take_starved(Pool pool, const Slot* also, u32 also_count, Found starved) {
    auto examine = [&](Slot slot) {
        if (pool.is(slot, LIVE) && pool.in_degrees[slot].is_starved()) starved.add(slot);
    };
    for (u64 i : thread_tasks(also_count)) examine(also[i]);
    for (u64 word : thread_tasks((pool.used + 31) / 32)) {
        u32 bits = pool.touched[word];
        if (bits) pool.touched[word] = 0;
        for (; bits; bits &= bits - 1) examine(word * 32 + __ffs(bits) - 1);
    }
}

DEVICE bool points_at(const Pool& pool, Slot owner, Slot target) {
    bool points = false;
    for (u32 i : each(pool.degree)) points |= pool.list(owner)[i] == target;
    return points;
}

DEVICE Slot near_host(const Pool& pool, Slot slot, bool needs_senior, u32 skip) {
    for (u32 hop : each(pool.degree + 1)) {
        Slot via = hop ? pool.list(slot)[hop - 1] : slot;
        if (via == NONE) break;
        for (u32 i : rounds(pool.degree)) {
            Slot host = pool.edge(via, i);
            bool eligible = pool.is(host, LIVE) &&
                            (needs_senior ? is_senior_to(host, slot) : host != slot && !points_at(pool, host, slot));
            Vote vote(eligible);
            if (skip < vote.count()) return __shfl_sync(ALL_LANES, host, Vote(eligible && vote.rank() == skip).first());
            skip -= vote.count();
        }
    }
    return NONE;
}

DEVICE Slot next_senior(const Pool& pool, Slot slot) {
    u32 unused = __clz(pool.used), seniors = __brev(slot) >> unused;
    for (u32 i : rounds(seniors)) {
        Slot host = __brev((seniors - 1 - i) << unused);
        Vote live(i < seniors && host < pool.used && pool.is(host, LIVE));
        if (live.ayes) return __shfl_sync(ALL_LANES, host, live.first());
    }
    return NONE;
}

// Whether this block is the last of the grid to come here. It then sees what the others wrote. `arrived` starts at 0.
DEVICE bool is_last_block(u32* arrived) {
    __threadfence();
    __syncthreads();
    bool is_last = __syncthreads_or(threadIdx.x == 0 && atomicAdd(arrived, 1) == gridDim.x - 1);
    __threadfence();
    return is_last;
}

// Writes each slot's host or NONE, and its offer. `skip` is that of `Host::Near`. NONE stands for `First` if it
// `helps_all`, and else for `NextSenior`. If there are `groups`, the last block to finish fills them.
WIDE_KERNEL hosts(Pool pool, const Slot* slots, u32 skip, u32 helps_all, Offers offers, Groups groups, u32* arrived) {
    for (u32 row : warp_tasks(offers.count)) {
        Slot slot = slots[row], host = NONE;
        InDegree counts = pool.in_degrees[slot];
        if (skip == NONE && helps_all) {
            Slot first = pool.list(slot)[0];
            if (pool.is(first, LIVE) && !points_at(pool, first, slot)) host = first;
        } else if (helps_all ? counts.is_starved() : counts.senior() == 0) {
            host = skip == NONE ? next_senior(pool, slot) : near_host(pool, slot, counts.senior() == 0, skip);
        }
        if (lane() == 0) offers.owners[row] = host, *offers.table.row(row) = bare_key(slot);
    }
    if (groups.cells && is_last_block(arrived)) {
        group(offers, groups, CLEAR, FILL, [](u32 count) { return thread_share(count); });
    }
}
