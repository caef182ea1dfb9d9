// The C side of overhead.py: the same searches on the same handle, with no Python between them.

#include <grand.h>

// Returns the status of the first search that fails.
grand_status_t search_in_batches(__typeof__(grand_index_search)* search, const grand_index_t* index,
                                 const float* queries, size_t count, size_t dim, size_t batch, size_t k,
                                 const grand_search_options_t* options, int64_t* ids, float* scores) {
    grand_status_t status = GRAND_OK;
    for (size_t first = 0; first < count && status == GRAND_OK; first += batch) {
        status = search(index, queries + first * dim, batch, k, options, ids, scores);
    }
    return status;
}
