// Bad input gets its own status and a message that names the cause, and changes nothing.

#include <math.h>
#include <pthread.h>

#include "check.h"

#define REFUSES_NULL(call, name) FAILS(call, GRAND_NULL_POINTER, name " is NULL")

static int64_t ids[ROWS];
static float scores[ROWS];
static size_t count;

TEST(every_call_refuses_a_null_handle) {
    INIT(options, options);
    INIT(stats, stats);
    INIT(report, report);
    INIT(snapshot_info, info);
    grand_ranges_t* ranges;
    grand_iterator_t* iterator;
    grand_id_list_t* list;
    const size_t* limits;
    const int64_t* lent_ids;
    const float* lent_scores;
    bool found;
    REFUSES_NULL(grand_index_size(NULL, &count), "index");
    REFUSES_NULL(grand_index_row_bytes(NULL, &count), "index");
    REFUSES_NULL(grand_index_options(NULL, &options), "index");
    REFUSES_NULL(grand_index_reserve(NULL, 1), "index");
    REFUSES_NULL(grand_index_compact(NULL), "index");
    REFUSES_NULL(grand_index_move_to(NULL, GRAND_DEVICE_CPU), "index");
    REFUSES_NULL(grand_index_insert(NULL, row_ids, rows, 1, NULL, NULL), "index");
    REFUSES_NULL(grand_index_upsert(NULL, row_ids, rows, 1, NULL, NULL), "index");
    REFUSES_NULL(grand_index_delete(NULL, row_ids, 1, NULL, NULL), "index");
    REFUSES_NULL(grand_index_clear(NULL, NULL), "index");
    REFUSES_NULL(grand_index_maintain(NULL, 0, NULL), "index");
    REFUSES_NULL(grand_index_sync(NULL), "index");
    REFUSES_NULL(grand_index_repair(NULL), "index");
    REFUSES_NULL(grand_index_search(NULL, rows, 1, 1, NULL, ids, scores), "index");
    REFUSES_NULL(grand_index_range_search(NULL, rows, 1, 1, NULL, &ranges), "index");
    REFUSES_NULL(grand_index_iterate(NULL, rows, NULL, &iterator), "index");
    REFUSES_NULL(grand_index_get(NULL, row_ids, 1, scores), "index");
    REFUSES_NULL(grand_index_contains(NULL, row_ids, 1, &found), "index");
    REFUSES_NULL(grand_index_ids(NULL, &list), "index");
    REFUSES_NULL(grand_index_stats(NULL, &stats), "index");
    REFUSES_NULL(grand_index_check(NULL, &report), "index");
    REFUSES_NULL(grand_index_save(NULL, "never-written"), "index");
    REFUSES_NULL(grand_index_snapshot_size(NULL, &count), "index");
    REFUSES_NULL(grand_index_save_buffer(NULL, scores, sizeof scores, NULL), "index");
    REFUSES_NULL(grand_index_save_stream(NULL, NULL, NULL), "index");
    REFUSES_NULL(grand_ranges_view(NULL, &limits, &lent_ids, &lent_scores), "ranges");
    REFUSES_NULL(grand_id_list_view(NULL, &lent_ids, &count), "list");
    REFUSES_NULL(grand_iterator_next(NULL, 1, ids, scores, &count), "iterator");
    REFUSES_NULL(grand_header_info(NULL, &info), "header");
    REFUSES_NULL(grand_header_options(NULL, &options), "header");
    CHECK(!ranges && !iterator && !list);
    grand_index_free(NULL);
    grand_ranges_free(NULL);
    grand_iterator_free(NULL);
    grand_id_list_free(NULL);
    grand_header_free(NULL);
}

TEST(a_null_argument_is_named) {
    grand_index_t *index = filled_index(), *made = index;
    grand_header_t* header;
    grand_options_t options = default_options();
    REFUSES_NULL(grand_index_create(NULL, &made), "options");
    CHECK(made == NULL);
    REFUSES_NULL(grand_index_create(&options, NULL), "index");
    REFUSES_NULL(grand_options_init(NULL, sizeof options), "options");
    options.knob_count = 1;
    REFUSES_NULL(grand_index_create(&options, &made), "options->knobs");
    options.knobs = &(grand_knob_t){"alpha", NULL};
    REFUSES_NULL(grand_index_create(&options, &made), "a knob's value");
    REFUSES_NULL(grand_index_upsert(index, NULL, rows, 1, NULL, NULL), "ids");
    REFUSES_NULL(grand_index_upsert(index, row_ids, NULL, 1, NULL, NULL), "vectors");
    REFUSES_NULL(grand_index_delete(index, NULL, 1, NULL, NULL), "ids");
    REFUSES_NULL(grand_index_search(index, NULL, 1, 1, NULL, ids, scores), "queries");
    REFUSES_NULL(grand_index_search(index, rows, 1, 1, NULL, NULL, scores), "ids");
    REFUSES_NULL(grand_index_search(index, rows, 1, 1, NULL, ids, NULL), "scores");
    REFUSES_NULL(grand_index_range_search(index, rows, 1, 1, NULL, NULL), "ranges");
    REFUSES_NULL(grand_index_get(index, row_ids, 1, NULL), "vectors");
    REFUSES_NULL(grand_index_contains(index, row_ids, 1, NULL), "found");
    REFUSES_NULL(grand_index_size(index, NULL), "size");
    REFUSES_NULL(grand_index_stats(index, NULL), "stats");
    REFUSES_NULL(grand_index_save(index, NULL), "path");
    REFUSES_NULL(grand_index_save_stream(index, NULL, NULL), "write");
    REFUSES_NULL(grand_index_open(NULL, &options, NULL, &made), "path");
    REFUSES_NULL(grand_index_load(NULL, NULL, &made), "path");
    REFUSES_NULL(grand_index_load_buffer(NULL, 1, NULL, &made), "buffer");
    REFUSES_NULL(grand_index_load_stream(NULL, NULL, NULL, &made), "read");
    REFUSES_NULL(grand_header_read(NULL, &header), "path");
    REFUSES_NULL(grand_metric_parse(NULL, &options.metric), "name");
    grand_index_free(index);
}

TEST(an_array_of_no_items_may_be_null) {
    grand_index_t* index = filled_index();
    OK(grand_index_insert(index, NULL, NULL, 0, NULL, NULL));
    OK(grand_index_delete(index, NULL, 0, NULL, NULL));
    OK(grand_index_search(index, NULL, 0, 1, NULL, NULL, NULL));
    OK(grand_index_get(index, NULL, 0, NULL));
    OK(grand_index_contains(index, NULL, 0, NULL));
    grand_index_free(index);
}

TEST(a_count_whose_size_overflows_is_refused_before_any_read) {
    grand_index_t* index = filled_index();
    // The second wraps to 0 when multiplied by 8, and the third is what a C caller's -1 becomes.
    const size_t counts[] = {SIZE_MAX / 16 + 1, SIZE_MAX / 8 + 1, SIZE_MAX};
    for (size_t at = 0; at < 3; at++) {
        FAILS(grand_index_insert(index, row_ids, rows, counts[at], NULL, NULL), GRAND_SIZE_OVERFLOW, "no memory holds");
        FAILS(grand_index_delete(index, row_ids, counts[at], NULL, NULL), GRAND_SIZE_OVERFLOW, "ids");
        FAILS(grand_index_get(index, row_ids, counts[at], scores), GRAND_SIZE_OVERFLOW, "vectors");
        FAILS(grand_index_search(index, rows, counts[at], 1, NULL, ids, scores), GRAND_SIZE_OVERFLOW, "queries");
    }
    FAILS(grand_index_search(index, rows, SIZE_MAX >> 12, GRAND_MAX_K, NULL, ids, scores), GRAND_SIZE_OVERFLOW, "ids");
    FAILS(grand_index_search(index, rows, 1, SIZE_MAX, NULL, ids, scores), GRAND_LIMIT_EXCEEDED, "give 1 to 16384");
    FAILS(grand_index_search(index, rows, 1, 0, NULL, ids, scores), GRAND_INVALID_ARGUMENT, "k is 0");
    FAILS(grand_index_reserve(index, SIZE_MAX), GRAND_LIMIT_EXCEEDED, "capacity");
    grand_index_free(index);
}

TEST(ids_must_be_aligned_and_vectors_need_not) {
    grand_index_t* index = filled_index();
    int64_t room[DIM + 1] = {0};
    void* odd = (char*)room + 1;
    FAILS(grand_index_delete(index, odd, 1, NULL, NULL), GRAND_INVALID_ARGUMENT, "align it to 8 bytes");
    memcpy(odd, rows[7], sizeof rows[7]);
    OK(grand_index_search(index, odd, 1, 1, NULL, ids, scores));
    CHECK(ids[0] == 7);
    grand_index_free(index);
}

#define REFUSES_OPTION(field, value, status, words)                             \
    do {                                                                        \
        grand_options_t options = default_options();                            \
        grand_index_t* made;                                                    \
        options.field = value;                                                  \
        FAILS(grand_index_create(&options, &made), status, words);              \
        FAILS(grand_options_estimate(&options, &count, &count), status, words); \
    } while (0)

TEST(unknown_enums_and_passed_limits_are_refused) {
    REFUSES_OPTION(element, 5, GRAND_INVALID_ARGUMENT, "element is 5");
    REFUSES_OPTION(metric, -1, GRAND_INVALID_ARGUMENT, "metric is -1; give one of the GRAND_METRIC_ constants");
    REFUSES_OPTION(graph, 2, GRAND_INVALID_ARGUMENT, "graph is 2");
    REFUSES_OPTION(preset, 2, GRAND_INVALID_ARGUMENT, "preset is 2");
    REFUSES_OPTION(device, 2, GRAND_INVALID_ARGUMENT, "device is 2");
    REFUSES_OPTION(device, INT32_MIN, GRAND_INVALID_ARGUMENT, "device is -2147483648");
    REFUSES_OPTION(dim, 0, GRAND_INVALID_ARGUMENT, "dim is 0");
    REFUSES_OPTION(dim, GRAND_MAX_DIM + 1, GRAND_LIMIT_EXCEEDED, "dim is 32769");
    REFUSES_OPTION(degree, GRAND_MAX_DEGREE + 1, GRAND_LIMIT_EXCEEDED, "degree is 257");
    REFUSES_OPTION(capacity, SIZE_MAX, GRAND_LIMIT_EXCEEDED, "capacity");

    grand_index_t* index = filled_index();
    INIT(write_options, write);
    write.vectors_memory = 2;
    FAILS(grand_index_upsert(index, row_ids, rows, 1, &write, NULL), GRAND_INVALID_ARGUMENT, "vectors_memory is 2");
    INIT(search_options, search);
    search.results_memory = 2;
    FAILS(grand_index_search(index, rows, 1, 1, &search, ids, scores), GRAND_INVALID_ARGUMENT, "results_memory is 2");
    FAILS(grand_index_move_to(index, GRAND_DEVICE_CUDA + 999), GRAND_DEVICE_UNAVAILABLE, "");
    grand_index_free(index);
}

TEST(text_and_knobs_are_bounded_before_they_are_copied) {
    static char text[1 << 17];
    static grand_knob_t knobs[2000];
    grand_options_t options = default_options();
    grand_index_t* index;
    memset(text, 'x', sizeof text - 1);
    FAILS(grand_metric_parse(text, &options.metric), GRAND_INVALID_ARGUMENT, "name has 131071 bytes");
    FAILS(grand_index_load(text, NULL, &index), GRAND_INVALID_ARGUMENT, "path has 131071 bytes");
    knobs[0] = (grand_knob_t){"alpha", text};
    options.knobs = knobs;
    options.knob_count = 1;
    FAILS(grand_index_create(&options, &index), GRAND_INVALID_ARGUMENT, "value has 131071 bytes");
    options.knob_count = 2000;
    FAILS(grand_index_create(&options, &index), GRAND_INVALID_ARGUMENT, "knob_count is 2000");
}

TEST(a_filter_that_is_half_filled_in_is_refused) {
    grand_index_t* index = filled_index();
    INIT(search_options, options);
    INIT(filter, filter);
    options.filter = &filter;
    filter.count = 1;
    filter.kind = GRAND_FILTER_ALLOW_IDS;
    REFUSES_NULL(grand_index_search(index, rows, 1, 1, &options, ids, scores), "filter->ids");
    filter.kind = GRAND_FILTER_DENY_BITS;
    REFUSES_NULL(grand_index_search(index, rows, 1, 1, &options, ids, scores), "filter->bits");
    filter.kind = GRAND_FILTER_CALLBACK;
    REFUSES_NULL(grand_index_search(index, rows, 1, 1, &options, ids, scores), "filter->callback");
    filter.kind = 6;
    FAILS(grand_index_search(index, rows, 1, 1, &options, ids, scores), GRAND_INVALID_ARGUMENT, "kind is 6");
    filter.kind = GRAND_FILTER_NONE;
    filter.ids = row_ids;
    FAILS(grand_index_search(index, rows, 1, 1, &options, ids, scores), GRAND_INVALID_ARGUMENT, "set its kind");
    grand_index_free(index);
}

TEST(gpu_memory_is_refused_by_an_index_on_the_cpu) {
    grand_index_t* index = filled_index();
    grand_ranges_t* ranges;
    INIT(write_options, write);
    write.vectors_memory = GRAND_MEMORY_DEVICE;
    FAILS(grand_index_upsert(index, row_ids, rows, 1, &write, NULL), GRAND_UNSUPPORTED, "");
    INIT(search_options, search);
    search.results_memory = GRAND_MEMORY_DEVICE;
    FAILS(grand_index_search(index, rows, 1, 1, &search, ids, scores), GRAND_UNSUPPORTED, "");
    FAILS(grand_index_range_search(index, rows, 1, 1, &search, &ranges), GRAND_UNSUPPORTED, "results_memory");
    grand_index_free(index);
}

TEST(a_refused_batch_leaves_the_same_snapshot) {
    static char before[1 << 16], after[1 << 16];
    grand_index_t* index = filled_index();
    OK(grand_index_save_buffer(index, before, sizeof before, NULL));
    const float bad[2][DIM] = {{0}, {0, 0, NAN, 0}};
    const int64_t fresh[] = {500, 501}, live[] = {500, 3}, twice[] = {500, 500}, filler[] = {500, GRAND_NO_ID};
    count = 99;
    FAILS(grand_index_insert(index, fresh, bad, 2, NULL, &count), GRAND_INVALID_VECTOR, "row 1 (id 501): component 2");
    CHECK(count == 0);
    FAILS(grand_index_insert(index, live, rows, 2, NULL, NULL), GRAND_DUPLICATE_ID, "id 3");
    FAILS(grand_index_upsert(index, twice, rows, 2, NULL, NULL), GRAND_DUPLICATE_ID, "id 500");
    FAILS(grand_index_insert(index, filler, rows, 2, NULL, NULL), GRAND_INVALID_ARGUMENT, "id -1");
    FAILS(grand_index_search(index, bad, 2, 1, NULL, ids, scores), GRAND_INVALID_VECTOR, "query 1");
    FAILS(grand_index_get(index, fresh, 1, scores), GRAND_NOT_FOUND, "id 500");
    OK(grand_index_save_buffer(index, after, sizeof after, NULL));
    CHECK(memcmp(before, after, sizeof before) == 0);
    grand_index_free(index);
}

static void* fail_elsewhere(void* unused) {
    CHECK(strcmp(grand_last_error(), "") == 0);
    REFUSES_NULL(grand_gpu_count(NULL), "count");
    return unused;
}

TEST(each_thread_has_its_own_message_and_success_keeps_it) {
    grand_metric_t metric;
    pthread_t other;
    FAILS(grand_metric_parse("dot", &metric), GRAND_INVALID_ARGUMENT, "\"dot\"");
    CHECK(pthread_create(&other, NULL, fail_elsewhere, NULL) == 0 && pthread_join(other, NULL) == 0);
    OK(grand_metric_parse("ip", &metric));
    CHECK(strstr(grand_last_error(), "\"dot\"") != NULL);
    FAILS(grand_metric_parse("\xff", &metric), GRAND_INVALID_ARGUMENT, "give UTF-8");
}
