// Runs every registered test, and writes only to standard output.

#include "check.h"

enum { MOST_TESTS = 64 };

static struct {
    const char* name;
    void (*run)(void);
} tests[MOST_TESTS];
static int test_count, faults;

float rows[ROWS][DIM];
int64_t row_ids[ROWS];

void add_test(const char* name, void (*test)(void)) {
    if (test_count == MOST_TESTS) abort();
    tests[test_count].name = name;
    tests[test_count++].run = test;
}

void expect(bool holds, const char* what, const char* file, int line) {
    if (holds) return;
    printf("%s:%d: expected %s\n", file, line, what);
    faults++;
}

void expect_status(grand_status_t status, grand_status_t wanted, const char* words, const char* file, int line) {
    if (status == wanted && strstr(grand_last_error(), words)) return;
    printf("%s:%d: expected %s \"%s\", got %s \"%s\"\n", file, line, grand_status_name(wanted), words,
           grand_status_name(status), grand_last_error());
    faults++;
}

grand_options_t default_options(void) {
    INIT(options, options);
    options.dim = DIM;
    options.device = GRAND_DEVICE_CPU;
    return options;
}

grand_index_t* filled_index(void) {
    grand_options_t options = default_options();
    grand_index_t* index = NULL;
    OK(grand_index_create(&options, &index));
    OK(grand_index_insert(index, row_ids, rows, ROWS, NULL, NULL));
    return index;
}

size_t size_of(const grand_index_t* index) {
    size_t size = SIZE_MAX;
    OK(grand_index_size(index, &size));
    return size;
}

int main(void) {
    for (int row = 0; row < ROWS; row++) {
        rows[row][0] = (float)row;
        rows[row][DIM - 1] = 1;
        row_ids[row] = row;
    }
    int failed = 0;
    for (int at = 0; at < test_count; at++) {
        int before = faults;
        tests[at].run();
        if (faults > before) printf("FAILED %s\n", tests[at].name);
        failed += faults > before;
        fflush(stdout);
    }
    printf("%d passed, %d failed\n", test_count - failed, failed);
    return failed > 0 || test_count == 0;
}
