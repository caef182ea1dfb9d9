/* Builds, inserts, deletes and searches through the C ABI, for both graphs and both presets, on the CPU and on GPU 0.
 * It fails if the GPU's graph is unsound or its recall is more than 0.01 below the CPU's.
 *
 *     stream WINDOW QUERIES DEGREE BEAM [--timed] [--files BASE.u8bin QUERIES.u8bin] [KNOB=VALUE]...
 *
 * --timed adds rates, which mean nothing on the simulator. */

#define _POSIX_C_SOURCE 200809L

#include <grand.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { DIM = 128, K = 10, STEPS = 2, MOST_KNOBS = 16 };

#define REQUIRE(condition, why) ((condition) ? (void)0 : (fprintf(stderr, "%s: %s\n", #condition, why), exit(1)))
#define CALL(call) REQUIRE((call) == GRAND_OK, grand_last_error())

typedef struct {
    size_t window, batch, query_count;
    int64_t* ids;
    float *rows, *queries;
    bool timed;
} workload;

static void* allocate(size_t count, size_t size) {
    void* memory = calloc(count, size);
    REQUIRE(memory != NULL, "out of memory");
    return memory;
}

static float next_unit(uint64_t* state) {
    *state = *state * 6364136223846793005u + 1442695040888963407u;
    return (float)(*state >> 40) / (1 << 23) - 1;
}

/* Whole numbers near a twelve-dimensional subspace, so that both devices compute the same distances. */
static float* make_rows(size_t count, uint64_t seed) {
    float* rows = allocate(count * DIM, sizeof *rows);
    for (float* row = rows; row < rows + count * DIM; row += DIM) {
        uint64_t axes = 0;
        for (int axis = 0; axis < 12; axis++) {
            float weight = 16 * next_unit(&seed);
            for (int i = 0; i < DIM; i++) row[i] += (float)(int)(weight * next_unit(&axes));
        }
    }
    return rows;
}

static float* read_rows(const char* path, size_t count) {
    FILE* file = fopen(path, "rb");
    uint32_t shape[2];
    REQUIRE(file && fread(shape, sizeof shape, 1, file) == 1 && shape[0] >= count && shape[1] == DIM, path);
    float* rows = allocate(count * DIM, sizeof *rows);
    for (size_t i = 0; i < count * DIM; i++) rows[i] = (float)fgetc(file);
    REQUIRE(!feof(file) && fclose(file) == 0, path);
    return rows;
}

/* The seconds since the last call. */
static double lap(void) {
    static struct timespec last;
    struct timespec before = last;
    clock_gettime(CLOCK_MONOTONIC, &last);
    return (double)(last.tv_sec - before.tv_sec) + 1e-9 * (double)(last.tv_nsec - before.tv_nsec);
}

/* Runs the stream and returns the final recall. `truth` is filled in on the CPU, which goes first. */
static double run(const grand_options_t* options, const workload* work, int64_t* truth) {
    size_t results = work->query_count * K, count;
    int64_t* found = allocate(results, sizeof *found);
    float* scores = allocate(results, sizeof *scores);
    grand_index_t* index;
    CALL(grand_index_create(options, &index));

    lap();
    CALL(grand_index_insert(index, work->ids, work->rows, work->window, NULL, &count));
    double building = lap(), inserting = 0, deleting = 0, searching = 0;
    for (size_t first = 0; first < STEPS * work->batch; first += work->batch) {
        size_t next = first + work->window;
        CALL(grand_index_insert(index, work->ids + next, work->rows + next * DIM, work->batch, NULL, &count));
        inserting += lap();
        CALL(grand_index_delete(index, work->ids + first, work->batch, NULL, &count));
        deleting += lap();
        REQUIRE(count == work->batch, "a delete missed ids");
        CALL(grand_index_search(index, work->queries, work->query_count, K, NULL, found, scores));
        searching += lap();
    }

    grand_report_t report;
    CALL(grand_report_init(&report, sizeof report));
    CALL(grand_index_check(index, &report));
    REQUIRE(report.sound, "the graph has faulty edges");
    if (options->device == GRAND_DEVICE_CPU) {
        grand_search_options_t exact;
        CALL(grand_search_options_init(&exact, sizeof exact));
        exact.exact = 1;
        CALL(grand_index_search(index, work->queries, work->query_count, K, &exact, truth, scores));
    }
    size_t hits = 0;
    for (size_t i = 0; i < results; i++) {
        REQUIRE(found[i] >= (int64_t)(STEPS * work->batch), "a search returned padding or a deleted id");
        for (size_t j = 0; j < K; j++) hits += found[i] == truth[i - i % K + j];
    }

    double recall = (double)hits / (double)results, changes = (double)(STEPS * work->batch);
    printf("%-6s %-5s %-4s recall@10 %.4f", grand_graph_name(options->graph), grand_preset_name(options->preset),
           options->device == GRAND_DEVICE_CPU ? "cpu" : "cuda", recall);
    if (work->timed) {
        printf("; a second: %.0f built, %.0f inserted, %.0f deleted, %.0f queries", (double)work->window / building,
               changes / inserting, changes / deleting, (double)(STEPS * work->query_count) / searching);
    }
    putchar('\n');
    grand_index_free(index);
    free(found);
    free(scores);
    return recall;
}

int main(int argc, char** argv) {
    REQUIRE(argc >= 5, "the usage is at the top of tests/cuda/stream.c");
    workload work = {.window = strtoul(argv[1], NULL, 10), .query_count = strtoul(argv[2], NULL, 10)};
    work.batch = work.window / 10;
    size_t total = work.window + STEPS * work.batch;

    grand_knob_t knobs[MOST_KNOBS];
    grand_options_t options;
    CALL(grand_options_init(&options, sizeof options));
    options.dim = DIM;
    options.degree = strtoul(argv[3], NULL, 10);
    options.beam = strtoul(argv[4], NULL, 10);
    options.capacity = work.window + work.batch;
    options.knobs = knobs;
    for (int i = 5; i < argc; i++) {
        if (strcmp(argv[i], "--timed") == 0) {
            work.timed = true;
        } else if (strcmp(argv[i], "--files") == 0 && i + 2 < argc) {
            work.rows = read_rows(argv[++i], total);
            work.queries = read_rows(argv[++i], work.query_count);
        } else {
            char* equals = strchr(argv[i], '=');
            REQUIRE(equals && options.knob_count < MOST_KNOBS, argv[i]);
            *equals = '\0';
            knobs[options.knob_count++] = (grand_knob_t){argv[i], equals + 1};
        }
    }
    if (!work.rows) {
        work.rows = make_rows(total, 1);
        work.queries = make_rows(work.query_count, 2);
    }
    work.ids = allocate(total, sizeof *work.ids);
    for (size_t i = 0; i < total; i++) work.ids[i] = (int64_t)i;

    int64_t* truth = allocate(work.query_count * K, sizeof *truth);
    for (int kind = 0; kind < 4; kind++) {
        options.graph = kind / 2 ? GRAND_GRAPH_CAGRA : GRAND_GRAPH_VAMANA;
        options.preset = kind % 2 ? GRAND_PRESET_PAPER : GRAND_PRESET_TUNED;
        options.device = GRAND_DEVICE_CPU;
        double on_cpu = run(&options, &work, truth);
        options.device = GRAND_DEVICE_CUDA;
        double on_gpu = run(&options, &work, truth);
        REQUIRE(on_gpu >= on_cpu - 0.01 && on_gpu > 0.5, "the GPU's recall is too low");
    }
    free(truth);
    free(work.ids);
    free(work.rows);
    free(work.queries);
    return 0;
}
