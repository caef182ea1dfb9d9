// Turns a bitmap of slots into ranks and an ascending list: the dirty list, with no sort.

#include "warp.cuh"

KERNEL mark_slots(const Slot* slots, u32 count, u32* bits) {
    for (u64 i : thread_tasks(count)) atomicOr(bits + slots[i] / 32, 1u << slots[i] % 32);
}

// `counts` has one more element than `bits`, which the scan turns into the total.
KERNEL count_members(const u32* bits, u32 words, u64* counts) {
    for (u64 i : thread_tasks(words + 1)) counts[i] = i < words ? __popc(bits[i]) : 0;
}

KERNEL list_members(SlotSet set, u32 words, Slot* members) {
    for (u64 i : thread_tasks(words)) {
        Slot* next = members + set.ranks[i];
        for (u32 bits = set.bits[i]; bits; bits &= bits - 1) *next++ = i * 32 + __ffs(bits) - 1;
    }
}
