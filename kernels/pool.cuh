// The words that every kernel shares. Each struct here has a twin in src/device/cuda/args.rs.
//
// The kernels implement the primitives of src/device/mod.rs, whose comments give each rule in full.
#pragma once

using u8 = unsigned char;
using u32 = unsigned int;
using u64 = unsigned long long;
using Id = long long;
using Slot = u32;

// Sixteen bytes of a row: what one lane loads at once. Rows are padded with zeros to whole chunks.
using Chunk = uint4;

// A neighbour, packed so that integer order is (distance, slot) order: 32 bits of distance, 31 of slot, and a flag.
using Key = u64;

#define DEVICE __device__ __forceinline__

constexpr Slot NONE = ~0u;
constexpr Key NO_KEY = ~0ull;
constexpr Key FLAG = 1;

enum State : u8 { VACANT, LIVE, HIDDEN };
enum Metric : u32 { L2, INNER_PRODUCT, COSINE };

DEVICE Key make_key(float distance, Slot slot) {
    u32 bits = __float_as_uint(distance);
    return Key(bits ^ (-(bits >> 31) | 0x80000000u)) << 32 | slot << 1;
}

// A key whose distance is not known, or does not matter.
DEVICE Key bare_key(Slot slot) { return slot == NONE ? NO_KEY : make_key(0, slot); }

DEVICE Slot slot_of(Key key) { return key == NO_KEY ? NONE : u32(key) >> 1; }

DEVICE float distance_of(Key key) {
    u32 bits = key >> 32;
    return __uint_as_float(bits ^ (-(~bits >> 31) | 0x80000000u));
}

DEVICE u32 mix(u32 seed, u32 value) {
    u32 hash = seed ^ value * 0x9E3779B9u;
    hash = (hash ^ hash >> 16) * 0x85EBCA6Bu;
    hash = (hash ^ hash >> 13) * 0xC2B2AE35u;
    return hash ^ hash >> 16;
}

// The stored vectors and their graph. Offsets into rows and lists pass 2^32, so only `row` and `list` compute them.
struct Pool {
    Chunk* rows;      // slots x stride
    float* scales;    // slots: the factor s(x) of the metric
    Id* ids;          // slots
    State* states;    // slots
    Slot* lists;      // slots x degree, padded with NONE
    u32* in_degrees;  // slots
    u32* touched;     // one bit per slot
    u32 row_bytes;    // without padding
    u32 chunks;
    u32 stride;      // in chunks: rows start on a 32-byte sector, so that no load of a team straddles one
    u32 team_shift;  // 2^team_shift lanes score one row together
    u32 degree;
    Metric metric;
    u32 used;  // no slot from here on was ever written
    u32 unused;

    DEVICE Chunk* row(Slot slot) const { return rows + u64(slot) * stride; }
    DEVICE Slot* list(Slot slot) const { return lists + u64(slot) * degree; }
    DEVICE Slot edge(Slot slot, u32 position) const { return position < degree ? list(slot)[position] : NONE; }
    DEVICE bool is(Slot slot, State state) const { return slot != NONE && states[slot] == state; }
    DEVICE void touch(Slot slot) const { atomicOr(touched + slot / 32, 1u << slot % 32); }
};

// A table of keys. Each row is padded with NO_KEY.
struct Table {
    Key* keys;
    u32 stride;
    u32 width;

    DEVICE Key* row(u64 row) const { return keys + row * stride; }
    DEVICE Key at(u64 row, u32 column) const { return column < width ? keys[row * stride + column] : NO_KEY; }
};

// A set of slots that gives each member's rank in ascending order at once.
struct SlotSet {
    const u32* bits;
    const u64* ranks;  // per word of `bits`: the members of earlier words

    DEVICE bool holds(Slot slot) const { return bits[slot / 32] >> slot % 32 & 1; }
    DEVICE u32 rank(Slot slot) const { return ranks[slot / 32] + __popc(bits[slot / 32] & ((1u << slot % 32) - 1)); }
};

// Keys grouped by owner, in CSR form. Group `g` belongs to the member of `owners` with rank `g`.
struct Groups {
    SlotSet owners;
    u64* starts;
    u32* lens;
    Key* keys;

    DEVICE Key* group(u32 g) const { return keys + starts[g]; }
};

// Slots on their way to the host, in any order: a count, then the slots.
struct Found {
    u32* words;

    DEVICE void add(Slot slot) const { words[1 + u64(atomicAdd(words, 1))] = slot; }
};
