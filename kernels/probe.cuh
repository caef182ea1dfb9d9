// What distances are measured from, whatever the element type.
#pragma once

#include "pool.cuh"

// The vector that distances are measured from: a stored one, for link distances, or a query, whose owner is NONE.
struct Probe {
    const Chunk* row;
    float scale;
    Slot owner;
};

DEVICE Probe stored_probe(const Pool& pool, Slot owner) { return {pool.row(owner), pool.scales[owner], owner}; }

// The probes of one launch: `owners` if given, and otherwise queries that `store` laid out like rows of the pool.
struct Probes {
    const Slot* owners;
    const Chunk* rows;
    const float* scales;
    u64 count;

    DEVICE Probe at(const Pool& pool, u32 i) const {
        return owners ? stored_probe(pool, owners[i]) : Probe{rows + u64(i) * pool.stride, scales[i], NONE};
    }
};

// The inner product's link distance.
DEVICE float inverted_distance(float squares, float scale_a, float scale_b) {
    float both = scale_a * scale_b;
    return squares * both * both;
}

DEVICE float twin_distance(Slot a, Slot b) { return float(a ^ b) * 1.17549435e-38f; }
