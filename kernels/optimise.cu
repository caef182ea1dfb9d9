// CAGRA's graph optimisation: rank-based reordering, then reverse edges. Neither computes a distance.

#include "groups.cuh"

// Orders positions of a list by a number, in the form of a key so that `Best` can sort them.
DEVICE Key by_number(u32 number, u32 position) { return Key(number) << 32 | position << 1; }

KERNEL reorder(Workspace work, Table lists, u32 count, Table kept) {
    Arena arena = warp_arena(work);
    Key* keys = arena.take<Key>(lists.width);
    u32* detours = arena.take<u32>(lists.width);
    for (u32 row : warp_tasks(count)) {
        Best by_slot(keys, lists.width);
        for (u32 j : rounds(lists.width)) {
            Slot slot = slot_of(lists.at(row, j));
            if (slot != NONE) detours[j] = 0;
            by_slot.offer(slot == NONE ? NO_KEY : by_number(slot, j));
        }
        u32 len = by_slot.len;
        for (u32 i : each(len)) {
            // A list holds no slot twice, so the lanes of one round count for different entries.
            for (u32 position : lane_share(lists.width)) {
                Slot reached = slot_of(lists.at(slot_of(lists.at(row, i)), position));
                Key match = by_slot.at(count_below(keys, len, by_number(reached, 0)));
                u32 j = slot_of(match);
                if (reached != NONE && match >> 32 == reached && i < j && position < j) detours[j]++;
            }
            __syncwarp();
        }
        Best by_detours(keys, lists.width);
        for (u32 j : rounds(len)) by_detours.offer(j < len ? by_number(detours[j], j) : NO_KEY);
        for (u32 i : lane_share(kept.width)) kept.row(row)[i] = lists.at(row, slot_of(by_detours.at(i)));
        __syncwarp();
    }
}

KERNEL interleave(Workspace work, Table lists, u32 count, Groups reverse, Table patch) {
    Arena arena = warp_arena(work);
    Key* keys = arena.take<Key>(patch.width);
    Key* room = arena.take<Key>(patch.width);
    for (Slot owner : warp_tasks(count)) {
        List list{keys};
        auto append = [&](const Key* more, u32 len) {
            for (u32 i : each(len)) {
                if (list.len == patch.width || more[i] == NO_KEY) break;
                if (list.find(slot_of(more[i])) == NONE) list.push(more[i]);
            }
        };
        u32 head = min(patch.width / 2, lists.width);
        for (u32 i : rounds(head)) list.extend(i < head ? lists.at(owner, i) : NO_KEY);
        append(room, reverse.nearest(owner, room, patch.width).len);
        append(lists.row(owner) + head, lists.width - head);
        list.write(patch, owner);
    }
}
