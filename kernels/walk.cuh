// Beam search (Algorithm 1), for queries and for vectors that are being linked. One block walks for one probe.
//
// The first warp steers: it merges the scored batch into the beam, picks the next slot to expand and filters its list.
// Then all warps score the new batch. The probe, the beam and the visited table stay in the block's workspace.
//
// In a large batch the block is that one warp, and other walks hide its waits. In a small one it is wide, and further
// warps fetch the list of every slot that may be expanded next while the batch is scored, so a hop waits only once.
#pragma once

#include "codes.cuh"
#include "distance.cuh"
#include "lists.cuh"

// Codes are trusted if their mean error is below this share of the rise in distance from the first eighth of the beam
// to its end. A vector that belongs in that eighth then lies three standard deviations inside the beam.
constexpr float MOST_ERROR = 0.25f;

struct Walk {
    Codes codes;        // the pool's, if the walk is to read them
    const Chunk* aims;  // the probes', if they are queries
    const Slot* entries;
    SeenShape seen;
    u32 entry_count;
    u32 beam;
    u32 keep;      // how many expanded slots are found: at least the beam
    u32 batch;     // at least the degree, and whole warps
    u32 trail;     // 0 if `keep` is the beam, or else a power of two, at least a warp and `keep - beam`
    u32 fetchers;  // how many of the block's last warps fetch lists
};

// The members of the beam that were expanded and then pushed out. Each is nearer than all that left before it, so a
// ring of the latest holds the nearest, in order.
struct Trail {
    Key* ring;
    u32 size;
    u32 count = 0;

    DEVICE void add(Key member) {
        if (size == 0) return;
        bool expanded = (member != NO_KEY) & member;
        Vote vote(expanded);
        Key* place = ring + ((count + vote.rank()) & (size - 1));
        if (expanded) *place = member;
        count += vote.count();
    }

    DEVICE Key nearest(u32 rank) const { return rank < count ? ring[(count - 1 - rank) & (size - 1)] : NO_KEY; }
};

// The lists of the slots that may be expanded next: those of the batch, and the beam's next in line.
struct Ahead {
    Slot* slots;
    Slot* lists;
    u32 len = 0;

    DEVICE Ahead(Arena& arena, const Pool& pool, u32 room)
        : slots(arena.take<Slot>(room)), lists(arena.take<Slot>(room * pool.degree)) {}

    // Where the list of `slot` is, or NONE.
    DEVICE u32 find(Slot slot) const {
        for (u32 i : rounds(len)) {
            Vote here(i < len && slots[i] == slot);
            if (here.ayes) return i - lane() + here.first();
        }
        return NONE;
    }

    // The caller is warp `index` of `warps`, which share the `count` lists.
    DEVICE void fetch(const Pool& pool, u32 count, u32 index, u32 warps) const {
        constexpr u32 AT_ONCE = 9;
        for (u32 first : Steps<u32>{index, count, AT_ONCE * warps}) {
            for (u32 i : lane_share(pool.degree)) {
                Slot loaded[AT_ONCE];
#pragma unroll
                for (u32 j = 0; j < AT_ONCE; j++) {
                    loaded[j] = first + j * warps < count ? peek(pool.list(slots[first + j * warps]) + i) : NONE;
                }
#pragma unroll
                for (u32 j = 0; j < AT_ONCE; j++) {
                    if (first + j * warps < count) lists[(first + j * warps) * pool.degree + i] = loaded[j];
                }
            }
        }
    }
};

// What the steering warp knows.
struct Steering {
    Best beam;  // flagged members have been expanded
    Trail trail;
    Seen seen;
    Ahead ahead;
    List batch;
    u32 entries_taken = 0;
    u32 cursor = 0;  // all members before it have been expanded

    DEVICE void absorb_batch() {
        for (u32 i : rounds(batch.len)) {
            cursor = min(cursor, beam.offer(batch.at(i), [&](Key member) { trail.add(member); }));
        }
    }

    // Moves the cursor to the nearest member that is not yet expanded and returns its slot, or NONE.
    DEVICE Slot next_in_line() {
        for (; cursor < beam.len; cursor += WARP) {
            Key key = beam.at(cursor + lane());
            Vote waiting((key & FLAG) == 0);
            if (!waiting.ayes) continue;
            cursor += waiting.first();
            return __shfl_sync(ALL_LANES, u32(key), waiting.first()) >> 1;
        }
        return NONE;
    }

    // Fills the batch with the next entry points or the news of the next list. Returns false if the walk is over.
    DEVICE bool next_batch(const Pool& pool, const Walk& walk) {
        const Slot* slots = walk.entries + entries_taken;
        u32 count = min(walk.batch, walk.entry_count - entries_taken), fetched = NONE;
        entries_taken += count;
        bool expands = count == 0;
        if (expands) {
            Slot parent = next_in_line();
            if (parent == NONE) return false;
            __syncwarp();
            if (lane() == 0) beam.keys[cursor] |= FLAG;
            cursor++;
            slots = pool.list(parent), count = pool.degree, fetched = ahead.find(parent);
        }
        batch.len = 0;
        for (u32 i : rounds(count)) {
            Slot slot = i >= count ? NONE : fetched == NONE ? peek(slots + i) : ahead.lists[fetched * count + i];
            batch.len = pack(batch.keys, batch.len, make_key(0, slot), seen.add(slot));
        }
        if (walk.fetchers && expands) {
            __syncwarp();
            Slot next = next_in_line();
            for (u32 i : lane_share(batch.len)) ahead.slots[i] = u32(batch.keys[i]) >> 1;
            if (lane() == 0) ahead.slots[batch.len] = next;
            ahead.len = batch.len + (next != NONE);
        }
        return true;
    }

    // Leaves, in place of the beam, the live ones among the nearest `keep` expanded slots but for the owner.
    DEVICE u32 gather(const Pool& pool, Slot owner, u32 keep) const {
        u32 len = 0;
        for (u32 i : rounds(keep)) {
            Key key = i < beam.len ? beam.keys[i] : i < keep ? trail.nearest(i - beam.len) : NO_KEY;
            bool wanted = slot_of(key) != owner && pool.was_live(slot_of(key));
            __syncwarp();
            len = pack(beam.keys, len, key & ~FLAG, wanted);
        }
        return len;
    }
};

// A block's arrays for one walk after another. Every method is called by the whole block.
struct Walker {
    const Pool& pool;
    const Walk& walk;
    Key* batch;
    Seen seen;
    Ahead ahead;
    Chunk* probe_row;  // or its aim
    Key* found;        // the beam, and then what the walk found
    Key* ring;

    // `found` gets room for `width` keys, at least `keep`.
    DEVICE Walker(Arena resident, Arena& arena, const Pool& pool, const Walk& walk, u32 width)
        : pool(pool),
          walk(walk),
          batch(resident.take<Key>(walk.batch)),
          seen(resident, walk.seen),
          ahead(resident, pool, walk.fetchers ? pool.degree + 1 : 0),
          probe_row(arena.take<Chunk>(max(pool.chunks, walk.codes.aim_chunks()))),
          found(arena.take<Key>(width)),
          ring(arena.take<Key>(walk.trail)) {}

    // Gives every thread the first one's value. Two calls must have a barrier between them.
    DEVICE static uint2 announce(uint2 value) {
        __shared__ uint2 announced;
        if (threadIdx.x == 0) announced = value;
        __syncthreads();
        return announced;
    }

    // Walks on the codes or on the rows, and returns how many keys it left in `found`.
    DEVICE u32 explore(Probe probe, u32 row, bool coded) const {
        u32 scorers = block_warps() - walk.fetchers, aim_chunks = walk.codes.aim_chunks();
        if (!coded) copy_row_in_block(probe_row, probe.row, pool.chunks);
        else if (probe.slot == NONE) copy_row_in_block(probe_row, walk.aims + u64(row) * aim_chunks, aim_chunks);
        else if (warp() == block_warps() - 1) aim_code(walk.codes, probe.slot, probe_row);
        probe.row = probe_row;

        Steering steering{Best(found, walk.beam), Trail{ring, walk.trail}, seen, ahead, List{batch}};
        if (warp() == 0) seen.clear();
        for (;;) {
            bool goes_on = false;
            if (warp() == 0) steering.absorb_batch(), goes_on = steering.next_batch(pool, walk);
            auto [count, lists] = announce({goes_on ? steering.batch.len : NONE, steering.ahead.len});
            if (count == NONE) break;
            if (warp() >= scorers) ahead.fetch(pool, lists, warp() - scorers, walk.fetchers);
            else if (coded) score_codes(pool, walk.codes, probe, batch, count, warp(), scorers);
            else score(pool, probe, batch, count, warp(), scorers);
            __syncthreads();
        }
        __syncthreads();
        u32 len = announce({warp() == 0 ? steering.gather(pool, probe.slot, walk.keep) : 0, 0}).x;
        __syncthreads();
        return len;
    }

    // Scores the first `len` of `found` on the rows and sorts them again. Returns whether the codes were fine enough.
    DEVICE bool rerank(Probe probe, u32 len) const {
        copy_row_in_block(probe_row, probe.row, pool.chunks);
        probe.row = probe_row;
        // It grows over keys that have been read.
        Best exact(found, len);
        float error = 0;
        for (u32 first : Steps<u32>{0, len, walk.batch}) {
            u32 count = min(walk.batch, len - first);
            for (u32 i : thread_share(count)) batch[i] = found[first + i];
            __syncthreads();
            score(pool, probe, batch, count, warp(), block_warps());
            __syncthreads();
            for (u32 i : rounds(warp() == 0 ? count : 0)) {
                if (i < count && first + i < walk.beam) {
                    error += fabsf(distance_of(batch[i]) - distance_of(found[first + i]));
                }
                exact.offer(i < count ? batch[i] : NO_KEY);
            }
            __syncthreads();
        }
        u32 judged = min(len, walk.beam);
        float rise = judged ? distance_of(found[judged - 1]) - distance_of(found[judged / 8]) : 0;
        bool trusted = announce({warp_sum(error) < MOST_ERROR * rise * float(judged), 0}).x;
        __syncthreads();
        return trusted;
    }

    // Leaves in `found`, sorted and with exact distances, the live ones of the nearest `keep` slots that a walk
    // expanded. A walk on codes that prove too coarse is done again on the rows.
    DEVICE u32 find(const Probes& probes, u32 row) const {
        Probe probe = probes.at(pool, row);
#pragma unroll 1
        for (bool coded = walk.codes.rows && (pool.metric != COSINE || probe.scale != 0);; coded = false) {
            u32 len = explore(probe, row, coded);
            if (!coded || rerank(probe, len)) return len;
        }
    }
};
