// How work is dealt to threads and warps, and what the lanes of a warp do together.
//
// Most kernels give each task to one warp, which needs no block barrier. A function that votes, shuffles or syncs must
// be called by all 32 lanes, and a variable that is not named after a lane's own element is the same in all of them.
#pragma once

#include "pool.cuh"

constexpr u32 ALL_LANES = ~0u;

// Six blocks to a multiprocessor allow 80 registers. Left to choose, ptxas spills to make room for more blocks.
#define KERNEL extern "C" __global__ __launch_bounds__(BLOCK_THREADS, 6) void

// For kernels that keep too much at hand for that. Five blocks allow 96 registers.
#define ROOMY_KERNEL extern "C" __global__ __launch_bounds__(BLOCK_THREADS, 5) void

// For kernels whose blocks may be wider, with 80 registers.
#define WIDE_KERNEL extern "C" __global__ __launch_bounds__(WIDEST_BLOCK, 2) void

// For wide kernels that have a multiprocessor to each block, and so all its registers.
#define LONE_KERNEL extern "C" __global__ __launch_bounds__(WIDEST_BLOCK, 1) void

DEVICE u32 lane() { return threadIdx.x % WARP; }
DEVICE u32 warp() { return threadIdx.x / WARP; }
DEVICE u32 block_warps() { return blockDim.x / WARP; }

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
    return {blockIdx.x * block_warps() + warp(), count, gridDim.x * block_warps()};
}
DEVICE Steps<u32> block_tasks(u32 count) { return {blockIdx.x, count, gridDim.x}; }

// This thread's share of its block's `0..count`.
DEVICE Steps<u32> thread_share(u32 count) { return {threadIdx.x, count, blockDim.x}; }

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

template <class T>
DEVICE T warp_sum(T value) {
    for (u32 gap = WARP / 2; gap; gap /= 2) value += __shfl_xor_sync(ALL_LANES, value, gap);
    return value;
}

DEVICE Key least(Key key) {
    for (u32 gap = WARP / 2; gap; gap /= 2) key = min(key, __shfl_xor_sync(ALL_LANES, key, gap));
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

// A block's shared memory: a key for each thread, then the block's `resident` bytes, then each worker's `bytes`.
extern __shared__ Chunk shared_workspace[];

// This warp's 32 keys, for a function to use and leave before it returns. Only kernels with a workspace have them.
DEVICE Key* stage() { return reinterpret_cast<Key*>(shared_workspace) + warp() * WARP; }

// Where each worker, a warp or a block, has `bytes` of its own: in shared memory, or else in `spill`.
struct Workspace {
    u8* spill;
    u32 bytes;
    u32 resident;  // further bytes of the block's, which are always in shared memory and so cheaper to address
};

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

DEVICE Arena resident_arena(const Workspace& work) {
    return {reinterpret_cast<u8*>(shared_workspace) + blockDim.x * sizeof(Key), work.resident};
}

// The arena of worker `index` of the block's `workers`.
DEVICE Arena worker_arena(const Workspace& work, u32 index, u32 workers) {
    u8* shared = resident_arena(work).next + work.resident + index * work.bytes;
    return {work.spill ? work.spill + u64(blockIdx.x * workers + index) * work.bytes : shared, work.bytes};
}

DEVICE Arena warp_arena(const Workspace& work) { return worker_arena(work, warp(), block_warps()); }
DEVICE Arena block_arena(const Workspace& work) { return worker_arena(work, 0, 1); }

// Copies `count` chunks of the pool, with several loads in flight. `source(i)` is the address of each.
template <class Source>
DEVICE void copy_in_block(Chunk* to, u32 count, Source source) {
    constexpr u32 AT_ONCE = 4;
    for (u32 first : Steps<u32>{threadIdx.x, count, AT_ONCE * blockDim.x}) {
        Chunk loaded[AT_ONCE];
#pragma unroll
        for (u32 j = 0; j < AT_ONCE; j++) {
            loaded[j] = first + j * blockDim.x < count ? peek(source(first + j * blockDim.x)) : Chunk{};
        }
#pragma unroll
        for (u32 j = 0; j < AT_ONCE; j++) {
            if (first + j * blockDim.x < count) to[first + j * blockDim.x] = loaded[j];
        }
    }
}

DEVICE void copy_row_in_block(Chunk* to, const Chunk* from, u32 chunks) {
    for (u32 i : thread_share(chunks)) to[i] = peek(from + i);
}
