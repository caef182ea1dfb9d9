// The C side of the Go package.

#ifndef GRAND_GO_BRIDGE_H
#define GRAND_GO_BRIDGE_H

#include <grand.h>
#include <stdlib.h>

// Exported by callbacks.go.
int32_t goGrandProgress(void* context, size_t done, size_t total);
int32_t goGrandStop(void* context);
int32_t goGrandFilter(void* context, int64_t id);
int32_t goGrandWrite(void* context, void* bytes, size_t size);
int32_t goGrandRead(void* context, void* buffer, size_t capacity, size_t* size);

// GPU addresses and streams become pointers only here. Go's collector must not see them as such: a stream may be 1.

static inline grand_status_t put_from_gpu(grand_index_t* index, bool replace, const int64_t* ids, uintptr_t vectors,
                                          size_t count, const grand_write_options_t* given, uintptr_t stream,
                                          size_t* applied) {
    grand_write_options_t options = *given;
    options.vectors_memory = GRAND_MEMORY_DEVICE;
    options.stream = (void*)stream;
    return (replace ? grand_index_upsert : grand_index_insert)(index, ids, (void*)vectors, count, &options, applied);
}

static inline grand_status_t search_on_gpu(const grand_index_t* index, uintptr_t queries, size_t count, size_t k,
                                           const grand_search_options_t* given, uintptr_t stream, uintptr_t ids,
                                           uintptr_t scores) {
    grand_search_options_t options = *given;
    options.queries_memory = options.results_memory = GRAND_MEMORY_DEVICE;
    options.stream = (void*)stream;
    return grand_index_search(index, (void*)queries, count, k, &options, (int64_t*)ids, (float*)scores);
}

static inline grand_status_t range_search_on_gpu(const grand_index_t* index, uintptr_t queries, size_t count,
                                                 float radius, const grand_search_options_t* given, uintptr_t stream,
                                                 grand_ranges_t** ranges) {
    grand_search_options_t options = *given;
    options.queries_memory = GRAND_MEMORY_DEVICE;
    options.stream = (void*)stream;
    return grand_index_range_search(index, (void*)queries, count, radius, &options, ranges);
}

#endif  // GRAND_GO_BRIDGE_H
