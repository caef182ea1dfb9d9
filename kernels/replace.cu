// CAGRA's reverse edges (Algorithm 7), and the rescue of starved vectors: a full list trades one edge for each offer.

#include "distance.cuh"
#include "lists.cuh"

enum Replace : u32 { DETOUR, MOST_LINKED, LONGEST_DETOUR };

// The position of the first slot of the list of `offered` that `list` has too, or NONE.
DEVICE u32 find_detour(const Pool& pool, const List& list, Slot offered) {
    for (u32 i : each(pool.degree)) {
        Slot via = pool.list(offered)[i];
        if (via == NONE) break;
        u32 position = list.find(via);
        if (position != NONE) return position;
    }
    return NONE;
}

// The twins of the constants in src/device/rules.rs.
constexpr u32 SPARE_TRIES = 3;
constexpr float SPARE_ALPHA = 1.03125f;

DEVICE float link(const Pool& pool, Slot from, Slot to) {
    return distance_of(score_lanes(pool, stored_probe(pool, from), to));
}

// Whether one of the first `head` edges of the list covers the one at `position`.
DEVICE bool is_covered(const Pool& pool, Slot owner, const List& list, u32 head, u32 position) {
    Slot target = slot_of(list.keys[position]);
    float length = __shfl_sync(ALL_LANES, link(pool, target, lane() == 0 ? owner : NONE), 0);
    for (u32 i : rounds(head)) {
        Slot other = i < head ? slot_of(list.at(i)) : NONE;
        if (Vote((other != NONE) & (SPARE_ALPHA * link(pool, target, other) < length)).ayes) return true;
    }
    return false;
}

// The position of the longest edge that `offer` is a detour for, or else of a covered one, or else of the longest one
// of the tail, or NONE.
DEVICE u32 find_longest_detour(const Pool& pool, Slot owner, const List& list, Key offer) {
    Slot offered = slot_of(offer);
    u32 head = pool.degree / 4, tail = pool.degree - head;
    u64 best = NO_KEY;
    for (u32 i : rounds(list.len)) {
        Slot target = slot_of(list.at(i));
        float length = link(pool, owner, target);
        bool longer = (target != NONE) & (length > distance_of(offer)), shared = false;
        for (u32 j : each(pool.degree)) shared |= pool.list(offered)[j] == target;
        bool detour = longer & shared & (link(pool, offered, longer & shared ? target : NONE) < length);
        // Lengths are not negative, so the inverted bits have a free sign bit, which puts the detours first.
        u32 order = (~__float_as_uint(length) & 0x7FFFFFFFu) | u32(!detour) << 31;
        if (detour | (longer & (i >= head))) best = min(best, u64(order) << 32 | i);
    }
    best = least(best);
    for (u32 attempt : each(best >> 63 ? SPARE_TRIES : 0)) {
        u32 position = head + (mix(owner, offered) % tail + attempt) % tail;
        if (is_covered(pool, owner, list, head, position)) return position;
    }
    return u32(best);
}

// The position of the first unflagged edge whose target has most in-edges, if more than `spare`, or NONE.
DEVICE u32 find_most_linked(const Pool& pool, const List& list, u32 spare) {
    u64 best = NO_KEY;
    for (u32 i : lane_share(list.len)) {
        u32 in_degree = list.keys[i] & FLAG ? 0 : pool.in_degrees[slot_of(list.keys[i])];
        if (in_degree > spare) best = min(best, u64(~in_degree) << 32 | i);
    }
    return u32(least(best));
}

KERNEL replace(Workspace work, Pool pool, const Slot* owners, u32 count, Groups offers, u32 scratch, Replace rule,
               u32 spare, Table patch) {
    List list{warp_arena(work).take<Key>(pool.degree)};
    for (u32 row : warp_tasks(count)) {
        list.load(pool, owners[row]);
        const Key* group = offers.group(row);
        for (u32 i : each(min(scratch, offers.lens[row]))) {
            Slot offered = slot_of(group[i]);
            if (list.find(offered) != NONE) continue;
            u32 position = list.len < pool.degree ? list.len++
                           : rule == DETOUR       ? find_detour(pool, list, offered)
                           : rule == MOST_LINKED  ? find_most_linked(pool, list, spare)
                                                  : find_longest_detour(pool, owners[row], list, group[i]);
            if (position != NONE) list.set(position, group[i] | FLAG);
        }
        list.write(patch, row);
    }
}
