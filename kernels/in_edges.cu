// The on-demand reverse graph of Algorithm 8, restricted to the leaving slots: count, scan, fill.

#include "in_edges.cuh"

// The dirty ones among `count` slots from `InEdges::first` on.
struct Dirty {
    u32* bits;
    u32* ranks;  // per word of `bits`, and one more: the set bits of earlier words
    u32 count;
    u32 unused;
};

// The one pass over all the lists. It leaves the sizes of the runs in `starts`.
KERNEL in_edges_count(Pool pool, InEdges in_edges, Dirty dirty) {
    for (u32 at : warp_tasks(dirty.count)) {
        Slot source = in_edges.first + at;
        if (in_edges.rank(pool, source) != NONE) continue;
        for (u32 i : lane_share(pool.degree)) {
            u32 rank = in_edges.rank(pool, pool.list(source)[i]);
            if (rank == NONE) continue;
            atomicAdd(in_edges.starts + rank, 1);
            atomicOr(dirty.bits + at / 32, 1u << at % 32);
        }
    }
}

// Has the block set `sums[i]` to the sum of `value(j)` for `j` below `i`, up to `i == count`. Returns that total.
template <class Value>
DEVICE u32 prefix_sums(u32* sums, u32 count, Value value) {
    __shared__ u32 parts[WIDEST_BLOCK];
    u32 share = (count + blockDim.x - 1) / blockDim.x, own = 0, before = 0, total = 0;
    Steps<u32> mine{min(count, threadIdx.x * share), min(count, (threadIdx.x + 1) * share), 1};
    for (u32 i : mine) own += value(i);
    parts[threadIdx.x] = own;
    __syncthreads();
    for (u32 i : each(blockDim.x)) total += parts[i], before += i < threadIdx.x ? parts[i] : 0;
    for (u32 i : mine) {
        u32 next = before + value(i);
        sums[i] = before, before = next;
    }
    if (threadIdx.x == 0) sums[count] = total;
    return total;
}

// Two blocks. `totals` gets the counts of dirty slots and of edges.
WIDE_KERNEL in_edges_scan(InEdges in_edges, Dirty dirty, u32* totals) {
    u32 total = blockIdx.x == 0
                    ? prefix_sums(dirty.ranks, (dirty.count + 31) / 32, [&](u32 i) { return __popc(dirty.bits[i]); })
                    : prefix_sums(in_edges.starts, in_edges.count, [&](u32 i) { return in_edges.starts[i]; });
    if (threadIdx.x == 0) totals[blockIdx.x] = total;
}

// Lists the dirty slots in ascending order, and fills the runs. `filled` has a zero for each leaving slot.
KERNEL in_edges_fill(Pool pool, InEdges in_edges, Dirty dirty, u32* filled, Slot* owners) {
    for (u32 at : warp_tasks(dirty.count)) {
        u32 word = dirty.bits[at / 32], bit = 1u << at % 32;
        if (!(word & bit)) continue;
        Slot source = in_edges.first + at;
        if (lane() == 0) owners[dirty.ranks[at / 32] + __popc(word & (bit - 1))] = source;
        for (u32 i : lane_share(pool.degree)) {
            u32 rank = in_edges.rank(pool, pool.list(source)[i]);
            if (rank != NONE) in_edges.sources[in_edges.starts[rank] + atomicAdd(filled + rank, 1)] = source;
        }
    }
}
