// Query and link distances, computed by teams of lanes with 128-bit loads.
//
// The team depends only on the row's width, and every sum is symmetric in its two rows. So a pair has the same
// distance, bit for bit, in every kernel and from either end, and equal keys are enough to recognise a repeat.
#pragma once

#include "element.cuh"
#include "probe.cuh"
#include "warp.cuh"

enum Form { PRODUCTS, SQUARES, SCALED_SQUARES };

// One lane's part of a distance. Bytes are summed exactly: `whole` may wrap on the way, but 32,768 x 255^2 < 2^31.
struct Sum {
    float real = 0;
    u32 whole = 0;

    DEVICE void add(Form form, const Chunk& a, float scale_a, const Chunk& b, float scale_b) {
        if (form == SCALED_SQUARES) {
            for (u32 i = 0; i < PER_CHUNK; i++) add_square(component(a, i) * scale_a - component(b, i) * scale_b);
        } else if constexpr (IS_BYTE) {
            u32 products = 0, norms = 0;
            for (u32 i = 0; i < 4; i++) {
                products = dp4a(word_of(a, i), word_of(b, i), products);
                norms = dp4a(word_of(a, i), word_of(a, i), dp4a(word_of(b, i), word_of(b, i), norms));
            }
            whole += form == SQUARES ? norms - 2 * products : products;
        } else if (form == SQUARES) {
            for (u32 i = 0; i < PER_CHUNK; i++) add_square(component(a, i) - component(b, i));
        } else {
            for (u32 i = 0; i < PER_CHUNK; i++) real = fmaf(component(a, i), component(b, i), real);
        }
    }

    DEVICE void add_square(float difference) { real = fmaf(difference, difference, real); }

    // The sum over a team, in each of its lanes.
    DEVICE float total(Form form, u32 team) {
        bool exact = IS_BYTE && form != SCALED_SQUARES;
#pragma unroll 1
        for (u32 gap = team / 2; gap; gap /= 2) {
            u32 other = __shfl_xor_sync(ALL_LANES, exact ? whole : __float_as_uint(real), gap);
            whole += other;
            real += __uint_as_float(other);
        }
        return exact ? float(int(whole)) : real;
    }
};

// How many loads a lane issues before it waits for the first.
constexpr u32 IN_FLIGHT = ELEMENT == F32 ? 4 : 2;

DEVICE Sum sum_row(const Pool& pool, const Probe& probe, Form form, Slot slot, float scale, u32 member) {
    Sum sum;
    const Chunk* row = pool.row(slot);
    u32 team = 1u << pool.team_shift;
    for (u32 first : Steps<u32>{member, pool.chunks, IN_FLIGHT * team}) {
        Chunk loaded[IN_FLIGHT];
#pragma unroll
        for (u32 i = 0; i < IN_FLIGHT; i++) {
            loaded[i] = first + i * team < pool.chunks ? __ldg(row + (first + i * team)) : Chunk{};
        }
#pragma unroll
        for (u32 i = 0; i < IN_FLIGHT; i++) {
            if (first + i * team >= pool.chunks) break;
            Chunk probed = probe.row[first + i * team];
            sum.add(form, probed, probe.scale, loaded[i], scale);
        }
    }
    return sum;
}

DEVICE float finish_distance(Metric metric, const Probe& probe, Slot slot, float scale, float sum) {
    bool link = probe.owner != NONE;
    if (metric == INNER_PRODUCT) sum = link ? inverted_distance(sum, probe.scale, scale) : 0 - sum;
    if (metric == COSINE && (probe.scale == 0 || scale == 0)) sum = link && probe.scale == scale ? 0 : 2;
    return link && sum == 0 ? twin_distance(probe.owner, slot) : sum;
}

// Fills in the distances of `keys`. The caller is warp `index` of `warps`, which share the rows.
DEVICE void score(const Pool& pool, const Probe& probe, Key* keys, u32 count, u32 index, u32 warps) {
    bool products = pool.metric == INNER_PRODUCT && probe.owner == NONE;
    Form form = products ? PRODUCTS : pool.metric == COSINE ? SCALED_SQUARES : SQUARES;
    u32 teams = WARP >> pool.team_shift, team = 1u << pool.team_shift, member = lane() & (team - 1);
    for (u32 first : Steps<u32>{index * teams, count, warps * teams}) {
        u32 i = first + (lane() >> pool.team_shift);
        Slot slot = 0;
        float scale = 1;
        Sum part;
        if (i < count) {
            slot = u32(keys[i]) >> 1;
            if (pool.metric != L2 && !products) scale = __ldg(pool.scales + slot);
            part = sum_row(pool, probe, form, slot, scale, member);
        }
        float sum = part.total(form, team);
        Key key = make_key(finish_distance(pool.metric, probe, slot, scale, sum), slot);
        __syncwarp();
        if (i < count & member == 0) keys[i] = key;
    }
}

// Scores one slot for each lane. NONE gives NO_KEY.
DEVICE Key score_lanes(const Pool& pool, const Probe& probe, Slot slot) {
    Key* staged = stage();
    Vote wanted(slot != NONE);
    if (slot != NONE) staged[wanted.rank()] = bare_key(slot);
    __syncwarp();
    score(pool, probe, staged, wanted.count(), 0, 1);
    __syncwarp();
    Key key = slot != NONE ? staged[wanted.rank()] : NO_KEY;
    __syncwarp();
    return key;
}
