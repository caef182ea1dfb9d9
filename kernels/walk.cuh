// Beam search (Algorithm 1), for queries and for vectors that are being linked. One block walks for one probe.
//
// The first warp steers: it merges the scored batch into the beam, picks the next slot to expand and filters its list.
// Then all warps score the new batch. The probe, the beam and the visited table stay in the block's workspace.
#pragma once

#include "lists.cuh"

constexpr u32 MOST_WALK_THREADS = 256;

struct Walk {
    Table scored_entries;  // per probe, if other blocks have scored the entry points; else its keys are null
    const Slot* entries;
    const u32* wanted;  // per probe, whether to walk; if null, all do
    u32 entry_count;
    u32 beam;
    u32 batch;    // at least the degree
    u32 trail;    // a power of two, at least a warp and `found.width - beam`
    u32 buckets;  // of the visited table
    u32 unused;
};

// The members of the beam that were expanded and then pushed out. Each is nearer than all that left before it, so a
// ring of the latest holds the nearest, in order.
struct Trail {
    Key* ring;
    u32 size;
    u32 count = 0;

    DEVICE void add(Key member) {
        bool expanded = (member != NO_KEY) & member;
        Vote vote(expanded);
        Key* place = ring + ((count + vote.rank()) & (size - 1));
        if (expanded) *place = member;
        count += vote.count();
    }

    DEVICE Key nearest(u32 rank) const { return rank < count ? ring[(count - 1 - rank) & (size - 1)] : NO_KEY; }
};

// What the steering warp knows.
struct Walker {
    Best beam;  // flagged members have been expanded
    Trail trail;
    Seen seen;
    Key* batch;
    u32 batch_len = 0;
    u32 entries_taken = 0;
    u32 cursor = 0;  // all members before it have been expanded

    DEVICE void absorb_batch() {
        for (u32 i : rounds(batch_len)) {
            Key key = i < batch_len ? batch[i] : NO_KEY;
            cursor = min(cursor, beam.offer(key, [&](Key member) { trail.add(member); }));
        }
    }

    // Flags the nearest member that is not yet expanded and returns its slot, or NONE.
    DEVICE Slot expand() {
        for (; cursor < beam.len; cursor += WARP) {
            Key key = beam.at(cursor + lane());
            Vote waiting((key & FLAG) == 0);
            if (!waiting.ayes) continue;
            if (lane() == waiting.first()) beam.keys[cursor + lane()] = key | FLAG;
            cursor += waiting.first() + 1;
            return __shfl_sync(ALL_LANES, u32(key), waiting.first()) >> 1;
        }
        return NONE;
    }

    // Fills the batch, and returns how many of its keys need a distance, or NONE if the walk is over.
    DEVICE u32 next_batch(const Pool& pool, const Walk& walk, u32 row) {
        u32 first = entries_taken, count = min(walk.batch, walk.entry_count - first);
        entries_taken += count;
        if (count && walk.scored_entries.keys) {
            for (u32 i : rounds(count)) {
                Key key = i < count ? walk.scored_entries.at(row, first + i) : NO_KEY;
                if (i < count) batch[i] = key;
                seen.add(slot_of(key));
            }
            batch_len = count;
            return 0;
        }
        const Slot* slots = walk.entries + first;
        if (count == 0) {
            Slot parent = expand();
            if (parent == NONE) return NONE;
            slots = pool.list(parent), count = pool.degree;
        }
        batch_len = 0;
        for (u32 i : rounds(count)) {
            Slot slot = i < count ? __ldg(slots + i) : NONE;
            batch_len = pack(batch, batch_len, make_key(0, slot), seen.add(slot));
        }
        return batch_len;
    }

    // Writes the live ones among the nearest `found.width` expanded slots, but for the owner.
    DEVICE void report(const Pool& pool, Slot owner, const Table& found, u32 row) const {
        u32 len = 0;
        for (u32 i : rounds(found.width)) {
            Key key = i < beam.len ? beam.keys[i] : i < found.width ? trail.nearest(i - beam.len) : NO_KEY;
            len = pack(found.row(row), len, key & ~FLAG, slot_of(key) != owner && pool.is(slot_of(key), LIVE));
        }
        for (u32 i : lane_share(found.width - len)) found.row(row)[len + i] = NO_KEY;
    }
};

// A `Scorer` has the `chunks` of a probe's vector. `aim(row, room)` has the block copy that vector into `room` and
// returns a probe with an `owner`, and `score(probe, keys, count)` has the block fill in the distances of keys.
template <class Scorer>
DEVICE void walk_in(Arena arena, const Pool& pool, const Scorer& scorer, u32 probes, const Walk& walk,
                    const Table& found) {
    __shared__ u32 unscored;
    Chunk* probe_row = arena.take<Chunk>(scorer.chunks());
    Key* beam = arena.take<Key>(walk.beam);
    Key* ring = arena.take<Key>(walk.trail);
    Key* batch = arena.take<Key>(walk.batch);
    Seen seen{arena.take<u64>(walk.buckets), walk.buckets};
    bool steers = warp() == 0;

    for (u32 row : Steps<u32>{blockIdx.x, probes, gridDim.x}) {
        if (walk.wanted && !walk.wanted[row]) continue;
        auto probe = scorer.aim(row, probe_row);
        Walker walker{Best(beam, walk.beam), Trail{ring, walk.trail}, seen, batch};
        if (steers) seen.clear();
        for (;;) {
            if (steers) {
                walker.absorb_batch();
                u32 count = walker.next_batch(pool, walk, row);
                if (lane() == 0) unscored = count;
            }
            __syncthreads();
            u32 count = unscored;
            if (count != NONE) scorer.score(probe, batch, count);
            __syncthreads();
            if (count == NONE) break;
        }
        if (steers) walker.report(pool, probe.owner, found, row);
    }
}

// `found` is probes x keep. The body is compiled twice, so that the usual path addresses shared memory directly.
template <class Scorer>
DEVICE void walk_all(const Workspace& work, const Pool& pool, const Scorer& scorer, u32 probes, const Walk& walk,
                     const Table& found) {
    if (work.spill) walk_in({work.spill + u64(blockIdx.x) * work.bytes, work.bytes}, pool, scorer, probes, walk, found);
    else walk_in({reinterpret_cast<u8*>(shared_workspace), work.bytes}, pool, scorer, probes, walk, found);
}

DEVICE void copy_in_block(Chunk* to, const Chunk* from, u32 chunks) {
    for (u32 i : Steps<u32>{threadIdx.x, chunks, blockDim.x}) to[i] = __ldg(from + i);
}

#define WALK_KERNEL extern "C" __global__ __launch_bounds__(MOST_WALK_THREADS, 3) void
