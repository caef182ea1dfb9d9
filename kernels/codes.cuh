// The search code of src/device/code/, which documents it: the estimates of distances from codes.
#pragma once

#include "probe.cuh"
#include "warp.cuh"

// `Estimator` of src/device/code/query.rs. In memory, the query's weights follow it: its *aim*.
struct __align__(16) Estimator {
    float base, square, slope, middle;

    DEVICE float estimate(int product, float norm) const {
        return fmaxf(fminf(base + norm * (square * norm + slope * (float(product) - middle)), 3.4e38f), -3.4e38f);
    }
};

DEVICE u32 top_level(u32 bits) { return bits == 8 ? 127 : (1u << bits) - 1; }

struct Codes {
    Chunk* rows;        // slots x chunks; null if there are no codes
    const float* book;  // the centre and the gains, each padded to `fields`, then the rotation's factors
    u32 chunks;
    u32 team_shift;  // 2^team_shift lanes score one code together
    u32 bits;        // 4 or 8
    u32 fields;
    u32 stages;
    u32 dim;
    float unit;
    float spacing;

    DEVICE Chunk* row(Slot slot) const { return rows + u64(slot) * chunks; }
    DEVICE u32 top() const { return top_level(bits); }
    DEVICE u32 runs() const { return bits == 4 ? 2 : 1; }
    DEVICE u32 aim_chunks() const { return 1 + fields / 16; }

    // The levels of one run in a word of a code, a byte each.
    DEVICE u32 levels(u32 word, u32 run) const { return word >> run * bits & top() * 0x01010101u; }

    // The first field of one run in byte `byte` of a code.
    DEVICE u32 field(u32 byte, u32 run) const { return (byte / LINE * runs() + run) * LINE + byte % LINE; }
};

// `sum` plus the dot product of four pairs of signed bytes.
DEVICE int signed_dp4a(u32 a, u32 b, int sum) {
    asm("dp4a.s32.s32 %0, %1, %2, %0;" : "+r"(sum) : "r"(a), "r"(b));
    return sum;
}

// Twice the level in the low bits of each byte, less the highest level: four signed bytes.
DEVICE u32 centred_levels(u32 word, u32 bits) {
    u32 tops = top_level(bits) * 0x01010101u, doubled = 2 * (word & tops);
    // Each byte's top bit is set first and put right after, so that no borrow leaves it.
    return ((doubled | 0x80808080u) - tops) ^ (~doubled & 0x80808080u);
}

// The norm that the first chunk of a code holds.
DEVICE float norm_of(const Chunk& first) {
    auto four = [](u32 word) { return (word & 0x01010101u) * 0x01020408u >> 24; };
    return __uint_as_float((four(first.x) | four(first.y) << 4 | four(first.z) << 8 | four(first.w) << 12)
                           << NORM_SHIFT);
}

// Has a warp write the aim of a stored code: `Query::aim_code`.
DEVICE void aim_code(const Codes& codes, Slot slot, Chunk* aim) {
    const u32* words = reinterpret_cast<const u32*>(codes.row(slot));
    Chunk first = peek(codes.row(slot));
    int total = 0;
    for (u32 at : lane_share(4 * codes.chunks)) {
        u32 word = peek(words + at);
        for (u32 run : each(codes.runs())) {
            u32 weights = centred_levels(word >> run * codes.bits, codes.bits);
            reinterpret_cast<u32*>(aim + 1)[codes.field(4 * at, run) / 4] = weights;
            total = signed_dp4a(codes.levels(word, run), 0x01010101u, total);
        }
    }
    float norm = norm_of(first), top = codes.top(), middle = top * (warp_sum(total) - 0.5f * top * codes.fields);
    if (lane() == 0) *reinterpret_cast<Estimator*>(aim) = {norm * norm, 1, -norm * codes.unit * codes.unit, middle};
}

// `sum` plus the dot product of sixteen signed weights with the bits `mask` of sixteen unsigned bytes.
DEVICE int add_products(int sum, const Chunk& weights, const Chunk& bytes, u32 mask) {
    auto add = [&](u32 a, u32 b) { asm("dp4a.s32.u32 %0, %1, %2, %0;" : "+r"(sum) : "r"(a), "r"(b & mask)); };
    add(weights.x, bytes.x), add(weights.y, bytes.y), add(weights.z, bytes.z), add(weights.w, bytes.w);
    return sum;
}

// Like `score`, from a probe whose row is an aim.
DEVICE void score_codes(const Pool& pool, const Codes& codes, const Probe& probe, Key* keys, u32 count, u32 index,
                        u32 warps) {
    constexpr u32 AT_ONCE = 3;
    u32 teams = WARP >> codes.team_shift, team = 1u << codes.team_shift, member = lane() & (team - 1);
    u32 low_bits = codes.top() * 0x01010101u;
    bool link = probe.slot != NONE;
    for (u32 first : Steps<u32>{index * teams, count, warps * teams}) {
        u32 i = first + (lane() >> codes.team_shift);
        Slot slot = i < count ? u32(keys[i]) >> 1 : 0;
        bool writes = i < count & member == 0;
        float scale = writes & link & pool.metric == INNER_PRODUCT ? peek(pool.scales + slot) : 0, norm = 0;
        int sum = 0, high_sum = 0;
        for (u32 at : Steps<u32>{member, i < count ? codes.chunks : 0, AT_ONCE * team}) {
            Chunk loaded[AT_ONCE];
#pragma unroll
            for (u32 j = 0; j < AT_ONCE; j++) {
                loaded[j] = at + j * team < codes.chunks ? peek(codes.row(slot) + (at + j * team)) : Chunk{};
            }
            if (at == member) norm = norm_of(loaded[0]);
#pragma unroll
            for (u32 j = 0; j < AT_ONCE; j++) {
                if (at + j * team >= codes.chunks) break;
                // A line's second run has its weights a line after those of its first.
                u32 chunk = at + j * team;
                const Chunk* weights = probe.row + 1 + chunk + (codes.bits == 4 ? chunk & ~(LINE / 16 - 1) : 0);
                sum = add_products(sum, weights[0], loaded[j], low_bits);
                if (codes.bits == 4) high_sum = add_products(high_sum, weights[LINE / 16], loaded[j], ~low_bits);
            }
        }
        sum += high_sum >> 4;
#pragma unroll 1
        for (u32 gap = team / 2; gap; gap /= 2) sum += __shfl_xor_sync(ALL_LANES, sum, gap);
        float distance = reinterpret_cast<const Estimator*>(probe.row)->estimate(sum, norm);
        if (link) distance = link_distance(pool, probe, {nullptr, scale, slot}, fmaxf(distance, 0));
        __syncwarp();
        if (writes) keys[i] = make_key(distance, slot);
    }
}
