// The example's input: made-up vectors, or those of a file. Nothing here calls the library.

#ifndef VECTORS_H
#define VECTORS_H

#include <errno.h>
#include <grand.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    size_t count, dim;
    grand_element_t element;
    char* rows;
} vectors_t;

__attribute__((noreturn, format(printf, 1, 2))) static void fail(const char* format, ...) {
    va_list arguments;
    va_start(arguments, format);
    fputs("error: ", stderr);
    vfprintf(stderr, format, arguments);
    fputs("\n", stderr);
    va_end(arguments);
    exit(1);
}

static void* allocate(size_t count, size_t each) {
    void* memory = calloc(count, each);
    if (!memory) fail("there is no memory for %zu items of %zu bytes", count, each);
    return memory;
}

static size_t least(size_t a, size_t b) { return a < b ? a : b; }

static size_t row_bytes(const vectors_t* vectors) {
    return vectors->dim * (vectors->element == GRAND_ELEMENT_FLOAT32 ? sizeof(float) : 1);
}

// From -1 up to 1, by a linear congruential generator.
static float uniform(uint64_t* state) {
    *state = *state * 6364136223846793005u + 1442695040888963407u;
    return (float)(*state >> 40) / (1 << 23) - 1;
}

// Like real embeddings, these have far fewer degrees of freedom than components. Every seed gives the same space.
static vectors_t make_vectors(size_t count, uint64_t seed) {
    enum { DIM = 128, FREEDOM = 12 };
    float axes[FREEDOM][DIM];
    uint64_t space = 0;
    for (size_t at = 0; at < FREEDOM * DIM; at++) axes[at / DIM][at % DIM] = uniform(&space);

    float* rows = allocate(count, DIM * sizeof *rows);
    for (float* row = rows; row < rows + count * DIM; row += DIM) {
        for (size_t axis = 0; axis < FREEDOM; axis++) {
            float weight = uniform(&seed);
            for (size_t at = 0; at < DIM; at++) row[at] += weight * axes[axis][at];
        }
    }
    return (vectors_t){count, DIM, GRAND_ELEMENT_FLOAT32, (char*)rows};
}

// Reads the first `most` rows of a file that has a 32-bit count, a 32-bit width and then the rows.
static vectors_t read_vectors(const char* path, size_t most) {
    const char* suffix = strrchr(path, '.');
    bool is_float = suffix && strcmp(suffix, ".fbin") == 0, is_byte = suffix && strcmp(suffix, ".u8bin") == 0;
    if (!is_float && !is_byte) fail("%s: give a .fbin or .u8bin file", path);
    FILE* file = fopen(path, "rb");
    if (!file) fail("%s: %s", path, strerror(errno));

    uint32_t shape[2];
    if (fread(shape, sizeof shape, 1, file) != 1 || shape[0] == 0 || shape[1] == 0 || shape[1] > GRAND_MAX_DIM) {
        fail("%s does not start with a count and a width of 1 to %d", path, GRAND_MAX_DIM);
    }
    vectors_t vectors = {least(shape[0], most), shape[1], is_float ? GRAND_ELEMENT_FLOAT32 : GRAND_ELEMENT_UINT8, NULL};
    vectors.rows = allocate(vectors.count, row_bytes(&vectors));
    size_t read = fread(vectors.rows, row_bytes(&vectors), vectors.count, file);
    if (read < vectors.count) fail("%s ends after %zu of its %lu vectors", path, read, (unsigned long)shape[0]);
    fclose(file);
    return vectors;
}

#endif
