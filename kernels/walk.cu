// Beam search on the stored rows.

#include "distance.cuh"
#include "walk.cuh"

struct RowScorer {
    const Pool& pool;
    const Probes& probes;

    DEVICE u32 chunks() const { return pool.chunks; }

    DEVICE Probe aim(u32 row, Chunk* room) const {
        Probe probe = probes.at(pool, row);
        copy_in_block(room, probe.row, pool.chunks);
        return {room, probe.scale, probe.owner};
    }

    DEVICE void score(const Probe& probe, Key* keys, u32 count) const {
        ::score(pool, probe, keys, count, warp(), blockDim.x / WARP);
    }
};

WALK_KERNEL walk(Workspace work, Pool pool, Probes probes, Walk walk, Table found) {
    walk_all(work, pool, RowScorer{pool, probes}, probes.count, walk, found);
}
