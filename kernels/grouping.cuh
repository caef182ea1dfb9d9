// Reverse-edge accumulation by atomic reservation: count each receiver's offers, give it a run of keys, fill that.
#pragma once

#include "groups.cuh"

// Each entry of a row is an edge offered to the row's owner. From row `turned_from` on, it is the other way round.
struct Offers {
    Slot* owners;  // a row of NONE is passed over
    Table table;
    u32 count;
    u32 turned_from;

    // Calls `visit(receiver, key)` for this thread's share.
    template <class Share, class Visit>
    DEVICE void for_each(Share share, Visit visit) const {
        for (u64 task : share(u64(count) * table.width)) {
            u32 row = u32(task) / table.width;
            Slot owner = owners[row];
            Key key = owner == NONE ? NO_KEY : table.row(row)[u32(task) - row * table.width];
            bool turned = row >= turned_from;
            if (key != NO_KEY) visit(turned ? slot_of(key) : owner, turned ? make_key(distance_of(key), owner) : key);
        }
    }
};

DEVICE Cell& claim(const Groups& groups, Slot owner) {
    for (u32 at = groups.home(owner);; at = groups.after(at)) {
        u32 before = atomicCAS(&groups.cells[at].owner_plus_one, 0, owner + 1);
        if (before == 0 || before == owner + 1) return groups.cells[at];
    }
}

// Runs the phases from `first` to `last`, of whose tasks `share(count)` gives this thread's. Only if one block has them
// all may it run several.
template <class Share>
DEVICE void group(const Offers& offers, const Groups& groups, GroupPhase first, GroupPhase last, Share share) {
    Cell& totals = groups.cells[groups.cell_count];
    for (u32 phase : Steps<u32>{first, last + 1, 1}) {
        if (phase == CLEAR) {
            for (u64 at : share(u64(groups.cell_count) + 1)) groups.cells[at] = {};
        } else if (phase == COUNT) {
            offers.for_each(share, [&](Slot receiver, Key) { atomicAdd(&claim(groups, receiver).len, 1); });
        } else if (phase == PLACE) {
            for (u64 at : share(groups.cell_count)) {
                Cell& cell = groups.cells[at];
                if (cell.len == 0) continue;
                cell.start = atomicAdd(&totals.start, cell.len);
                groups.owners[atomicAdd(&totals.len, 1)] = cell.owner_plus_one - 1;
            }
        } else {
            offers.for_each(share, [&](Slot receiver, Key key) {
                Cell& cell = groups.find(receiver);
                groups.keys[cell.start + atomicAdd(&cell.filled, 1)] = key;
            });
            for (u64 i : share(groups.count - totals.len)) groups.owners[totals.len + i] = NONE;
        }
        __syncthreads();
    }
}
