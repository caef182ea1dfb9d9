// How work is dealt to threads and warps, and what the lanes of a warp do together.
//
// Most kernels give each task to one warp, which needs no block barrier. A function that votes, shuffles or syncs must
// be called by all 32 lanes, and a variable that is not named after a lane's own element is the same in all of them.
#pragma once

#include "pool.cuh"

constexpr u32 WARP = 32;
constexpr u32 ALL_LANES = ~0u;
constexpr u32 MOST_WARPS = 4;
constexpr u32 BLOCK_THREADS = MOST_WARPS * WARP;

// Six blocks to a multiprocessor allow 80 registers. Left to choose, ptxas spills to make room for more blocks.
#define KERNEL extern "C" __global__ __launch_bounds__(BLOCK_THREADS, 6) void

DEVICE u32 lane() { return threadIdx.x % WARP; }
DEVICE u32 warp() { return threadIdx.x / WARP; }

// A strided range for `for`. The empty assembly hides the trip count, since unrolling these loops only bloats the PTX.
template <class T>
struct Steps {
    T at, stop, step;

    DEVICE Steps begin() const { return *this; }
    DEVICE Steps end() const { return *this; }
    DEVICE bool operator!=(const Steps&) const { return at < stop; }
    DEVICE T operator*() const { return at; }
    DEVICE void operator++() {
        at += step;
        if constexpr (sizeof(T) == 8) asm("" : "+l"(at));
        else asm("" : "+r"(at));
    }
};

// This thread's, or this warp's, share of the grid's `count` tasks.
DEVICE Steps<u64> thread_tasks(u64 count) {
    return {u64(blockIdx.x) * blockDim.x + threadIdx.x, count, u64(gridDim.x) * blockDim.x};
}
DEVICE Steps<u32> warp_tasks(u32 count) {
    return {blockIdx.x * (blockDim.x / WARP) + warp(), count, gridDim.x * (blockDim.x / WARP)};
}

// This lane's share of `0..count`.
DEVICE Steps<u32> lane_share(u32 count) { return {lane(), count, WARP}; }

// The same, but every lane takes every round, so the body may vote and must check its index against `count`.
DEVICE Steps<u32> rounds(u32 count) { return {lane(), (count + WARP - 1) / WARP * WARP, WARP}; }

// `0..count`, in every lane.
DEVICE Steps<u32> each(u32 count) { return {0, count, 1}; }

struct Vote {
    u32 ayes;

    DEVICE explicit Vote(bool aye) : ayes(__ballot_sync(ALL_LANES, aye)) {}
    DEVICE u32 count() const { return __popc(ayes); }
    DEVICE u32 first() const { return __ffs(ayes) - 1; }
    // How many lower lanes voted aye.
    DEVICE u32 rank() const { return __popc(ayes & ((1u << lane()) - 1)); }
};

// Appends the values of the lanes that want to, in lane order, and returns the new length.
template <class T>
DEVICE u32 pack(T* to, u32 len, T value, bool wanted) {
    Vote vote(wanted);
    T* place = to + (len + vote.rank());
    if (wanted) *place = value;
    return len + vote.count();
}

DEVICE Key least(Key key) {
    for (u32 gap = WARP / 2; gap; gap /= 2) key = min(key, __shfl_xor_sync(ALL_LANES, key, gap));
    return key;
}

// Calls `exchange(mask, gap)` for each step of a bitonic network over `count` elements. Element `i` meets `i ^ mask`,
// and takes the lesser if `i & gap` is 0. Every step sorts upwards, so `count` need not be a power of two.
template <class Exchange>
DEVICE void bitonic(u32 count, Exchange exchange) {
#pragma unroll 1
    for (u32 half = 1; half < count; half *= 2) {
#pragma unroll 1
        for (u32 gap = half, mask = 2 * half - 1; gap; mask = gap /= 2) exchange(mask, gap);
    }
}

// Sorts the keys of the first `count` lanes. The other lanes hold NO_KEY.
DEVICE Key sort_lanes(Key key, u32 count) {
    bitonic(count, [&](u32 mask, u32 gap) {
        Key other = __shfl_xor_sync(ALL_LANES, key, mask);
        key = (other < key) == ((lane() & gap) == 0) ? other : key;
    });
    return key;
}

// How many of the sorted `values` are less than `value`. Lanes that search one array take the same steps.
template <class T>
DEVICE u32 count_below(const T* values, u32 len, T value) {
    if (len == 0) return 0;
    u32 below = 0;
    for (; len > 1; len -= len / 2) below += values[below + len / 2] < value ? len / 2 : 0;
    return below + (values[below] < value);
}

// One key per lane of shared memory, for a function to use and leave before it returns.
DEVICE Key* stage() {
    __shared__ Key stages[MOST_WARPS][WARP];
    return stages[warp()];
}

// Where each worker (a warp, or a block of `walk`) has `bytes` of its own: in shared memory, or else in `spill`.
struct Workspace {
    u8* spill;
    u32 bytes;
};

extern __shared__ Chunk shared_workspace[];

// Hands out a worker's bytes. The host's launch plan lists the same arrays.
struct Arena {
    u8* next;
    u32 left;

    template <class T>
    DEVICE T* take(u32 count) {
        u32 bytes = (count * u32(sizeof(T)) + 15) & ~15u;
        if (bytes > left) __trap();
        left -= bytes;
        next += bytes;
        return reinterpret_cast<T*>(next - bytes);
    }
};

DEVICE Arena warp_arena(Workspace work) {
    u64 worker = blockIdx.x * (blockDim.x / WARP) + warp();
    u8* shared = reinterpret_cast<u8*>(shared_workspace) + warp() * work.bytes;
    return {work.spill ? work.spill + worker * work.bytes : shared, work.bytes};
}
