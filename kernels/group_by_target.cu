// Groups offered edges by the slot whose list they would join.

#include "grouping.cuh"

WIDE_KERNEL group_by_target(Offers offers, Groups groups, GroupPhase first, GroupPhase last) {
    group(offers, groups, first, last, [](u64 count) { return thread_tasks(count); });
}
