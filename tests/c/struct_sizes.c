// Programs that were built against earlier and later headers.

#include "check.h"

// The compiler would refuse a struct that it knows to be shorter than today's.
static void* (*volatile allocate)(size_t) = malloc;

// A struct may always have the size of its first release. It is allocated at just that size, so that valgrind
// sees any access past its end, however much the struct has grown since.
#define FIRST_RELEASE(kind, size, name)                                                               \
    grand_##kind##_t* name = allocate(size);                                                          \
    FAILS(grand_##kind##_init(name, (size) - 8), GRAND_INVALID_ARGUMENT, "the sizeof of the struct"); \
    OK(grand_##kind##_init(name, size))

TEST(the_structs_of_the_first_release_work) {
    FIRST_RELEASE(options, 96, options);
    FIRST_RELEASE(write_options, 40, write);
    FIRST_RELEASE(filter, 64, filter);
    FIRST_RELEASE(search_options, 56, search);
    FIRST_RELEASE(stats, 824, stats);
    FIRST_RELEASE(report, 72, report);
    FIRST_RELEASE(load_options, 32, load);
    FIRST_RELEASE(snapshot_info, 40, info);
    FIRST_RELEASE(gpu_info, 288, gpu);
    FIRST_RELEASE(stop, 40, stop);
    FIRST_RELEASE(save_options, 32, save);
    static char snapshot[1 << 16];
    grand_index_t *index, *loaded;
    grand_header_t* header;
    int64_t id;
    float score;
    size_t size;

    options->dim = DIM;
    search->filter = filter;
    OK(grand_index_create(options, &index));
    OK(grand_index_insert(index, row_ids, rows, ROWS, write, NULL));
    OK(grand_index_save_buffer(index, snapshot, sizeof snapshot, &size));
    OK(grand_index_load_buffer(snapshot, size, load, &loaded));
    OK(grand_index_search(loaded, rows[5], 1, 1, search, &id, &score));
    OK(grand_index_options(loaded, options));
    OK(grand_index_stats(loaded, stats));
    OK(grand_index_check(loaded, report));
    OK(grand_header_read_buffer(snapshot, size, &header));
    OK(grand_header_info(header, info));
    CHECK(id == 5 && stats->size == ROWS && report->sound && info->size == ROWS && options->struct_size == 96);

    grand_header_free(header);
    grand_index_free(loaded);
    grand_index_free(index);
    void* all[] = {options, write, filter, search, stats, report, load, info, gpu, stop, save};
    for (size_t at = 0; at < sizeof all / sizeof *all; at++) free(all[at]);
}

TEST(a_later_callers_option_is_refused_only_if_it_is_set) {
    struct {
        grand_options_t known;
        uint64_t later;
    } options;
    grand_index_t* index;
    memset(&options, 0xAA, sizeof options);
    OK(grand_options_init((grand_options_t*)&options, sizeof options));
    CHECK(options.known.struct_size == sizeof options && options.later == 0);
    options.known.dim = DIM;
    OK(grand_index_create(&options.known, &index));
    grand_index_free(index);
    options.later = 1;
    FAILS(grand_index_create(&options.known, &index), GRAND_UNSUPPORTED, "upgrade the library");
}

TEST(a_later_callers_statistic_reads_as_zero) {
    struct {
        grand_stats_t known;
        uint64_t later;
    } stats;
    grand_index_t* index = filled_index();
    OK(grand_stats_init((grand_stats_t*)&stats, sizeof stats));
    stats.later = 7;
    OK(grand_index_stats(index, &stats.known));
    CHECK(stats.known.struct_size == sizeof stats && stats.known.size == ROWS && stats.later == 0);
    grand_index_free(index);
}

TEST(a_struct_that_was_not_initialised_is_refused) {
    grand_index_t *index = filled_index(), *made;
    grand_options_t options = {.dim = DIM};
    FAILS(grand_index_create(&options, &made), GRAND_INVALID_ARGUMENT, "call grand_options_init");
    FAILS(grand_options_init(&options, sizeof(void*)), GRAND_INVALID_ARGUMENT, "size is 8");
    grand_stats_t stats;
    memset(&stats, 0xA8, sizeof stats);
    FAILS(grand_index_stats(index, &stats), GRAND_INVALID_ARGUMENT, "call grand_stats_init");
    grand_index_free(index);
}
