// Search codes of float32 rows, and beam search on them.
//
// A code is a signed byte per component, in steps of the row's own. So it depends on that row alone, and never needs to
// be fitted or made again. `rerank` turns what the walk finds into exact distances, and decides whether to trust it.

#include "probe.cuh"
#include "walk.cuh"

constexpr float CODE_MAX = 127;

// A code stands for `step` times its bytes: the row, or under cosine its direction.
struct __align__(8) Gauge {
    float step;
    float squared_norm;
};

struct Codes {
    Chunk* rows;    // slots x chunks, padded with zeros to whole sectors
    Gauge* gauges;  // slots
    u32 chunks;
    u32 team_shift;  // 2^team_shift lanes score one code together

    DEVICE Chunk* row(Slot slot) const { return rows + u64(slot) * chunks; }
};

// `sum` plus the dot product of four pairs of signed bytes.
DEVICE int signed_dp4a(u32 a, u32 b, int sum) {
    asm("dp4a.s32.s32 %0, %1, %2, %0;" : "+r"(sum) : "r"(a), "r"(b));
    return sum;
}

// Writes the codes of `slots`, or of slots `0..count` if that is null. Queries come this way too, as in `store`.
KERNEL encode(Pool pool, Codes codes, const Slot* slots, u32 count) {
    for (u32 i : warp_tasks(count)) {
        Slot slot = slots ? slots[i] : i;
        const float4* row = reinterpret_cast<const float4*>(pool.row(slot));
        float reach = 0;
        for (u32 c : lane_share(pool.chunks)) {
            float4 four = row[c];
            reach = fmaxf(fmaxf(reach, fmaxf(fabsf(four.x), fabsf(four.y))), fmaxf(fabsf(four.z), fabsf(four.w)));
        }
        for (u32 gap = WARP / 2; gap; gap /= 2) reach = fmaxf(reach, __shfl_xor_sync(ALL_LANES, reach, gap));

        // A row too small for the inverse to be finite gets the code of zero.
        float per_step = reach > 1e-30f ? CODE_MAX / reach : 0;
        auto byte = [&](float value) { return u32(__float2int_rn(value * per_step)) & 0xFF; };
        int squares = 0;
        for (u32 c : lane_share(4 * codes.chunks)) {
            float4 four = c < pool.chunks ? row[c] : float4{};
            u32 word = byte(four.x) | byte(four.y) << 8 | byte(four.z) << 16 | byte(four.w) << 24;
            reinterpret_cast<u32*>(codes.row(slot))[c] = word;
            squares = signed_dp4a(word, word, squares);
        }
        for (u32 gap = WARP / 2; gap; gap /= 2) squares += __shfl_xor_sync(ALL_LANES, squares, gap);

        float step = reach / CODE_MAX;
        Gauge gauge{step, step * step * float(squares)};
        if (pool.metric == COSINE) gauge = {squares && pool.scales[slot] != 0 ? 1 / sqrtf(float(squares)) : 0, 1};
        if (lane() == 0) codes.gauges[slot] = gauge;
    }
}

struct CodedProbe : Probe {
    Gauge gauge;
};

struct CodeScorer {
    const Pool& pool;
    const Codes& codes;
    const Probes& probes;
    const Codes& queries;  // the probes' codes, unless they are stored vectors

    DEVICE u32 chunks() const { return codes.chunks; }

    DEVICE CodedProbe aim(u32 row, Chunk* room) const {
        Probe probe = probes.at(pool, row);
        copy_in_block(room, probes.owners ? codes.row(probe.owner) : queries.row(row), codes.chunks);
        return {{room, probe.scale, probe.owner}, *(probes.owners ? codes.gauges + probe.owner : queries.gauges + row)};
    }

    // One lane's part of the dot product of two codes. It issues two loads before it waits for the first.
    DEVICE int products(const Chunk* probed, const Chunk* row, u32 member, u32 team) const {
        auto add = [](const Chunk& a, const Chunk& b, int sum) {
            return signed_dp4a(a.x, b.x, signed_dp4a(a.y, b.y, signed_dp4a(a.z, b.z, signed_dp4a(a.w, b.w, sum))));
        };
        int sum = 0;
        for (u32 first : Steps<u32>{member, codes.chunks, 2 * team}) {
            bool has_second = first + team < codes.chunks;
            Chunk one = __ldg(row + first), two = has_second ? __ldg(row + first + team) : Chunk{};
            sum = add(probed[first], one, add(probed[has_second ? first + team : first], two, sum));
        }
        return sum;
    }

    DEVICE float distance(const CodedProbe& probe, Slot slot, Gauge gauge, int sum) const {
        float product = probe.gauge.step * gauge.step * float(sum);
        if (pool.metric == INNER_PRODUCT && probe.owner == NONE) return 0 - product;
        float squares = fmaxf(probe.gauge.squared_norm + gauge.squared_norm - 2 * product, 0);
        if (pool.metric == INNER_PRODUCT) squares = inverted_distance(squares, probe.scale, __ldg(pool.scales + slot));
        return probe.owner != NONE && squares == 0 ? twin_distance(probe.owner, slot) : squares;
    }

    DEVICE void score(const CodedProbe& probe, Key* keys, u32 count) const {
        u32 teams = WARP >> codes.team_shift, team = 1u << codes.team_shift, member = lane() & (team - 1);
        for (u32 first : Steps<u32>{warp() * teams, count, blockDim.x / WARP * teams}) {
            u32 i = first + (lane() >> codes.team_shift);
            bool writes = i < count & member == 0;
            Slot slot = i < count ? u32(keys[i]) >> 1 : 0;
            float2 gauge = writes ? __ldg(reinterpret_cast<const float2*>(codes.gauges + slot)) : float2{};
            int sum = i < count ? products(probe.row, codes.row(slot), member, team) : 0;
#pragma unroll 1
            for (u32 gap = team / 2; gap; gap /= 2) sum += __shfl_xor_sync(ALL_LANES, sum, gap);
            __syncwarp();
            if (writes) keys[i] = make_key(distance(probe, slot, {gauge.x, gauge.y}, sum), slot);
        }
    }
};

WALK_KERNEL walk_codes(Workspace work, Pool pool, Probes probes, Walk walk, Table found, Codes codes, Codes queries) {
    walk_all(work, pool, CodeScorer{pool, codes, probes, queries}, probes.count, walk, found);
}
