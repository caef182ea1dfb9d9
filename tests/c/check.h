// The few things that the C and C++ tests share. A test registers itself, and main.c runs them all.

#ifndef CHECK_H
#define CHECK_H

#include <grand.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef __cplusplus
extern "C" {
#endif

void add_test(const char* name, void (*test)(void));
void expect(bool holds, const char* what, const char* file, int line);
// The status must be `wanted`, and a failure's message must hold `words`.
void expect_status(grand_status_t status, grand_status_t wanted, const char* words, const char* file, int line);

// Row i of ROWS is the point (i, 0, 0, 1), under the id i.
enum { DIM = 4, ROWS = 100 };
extern float rows[ROWS][DIM];
extern int64_t row_ids[ROWS];

grand_options_t default_options(void);
grand_index_t* filled_index(void);
size_t size_of(const grand_index_t* index);

#ifdef __cplusplus
}
#endif

#define TEST(name)                                                                       \
    static void name(void);                                                              \
    __attribute__((constructor)) static void add_##name(void) { add_test(#name, name); } \
    static void name(void)

#define CHECK(...) expect((__VA_ARGS__), #__VA_ARGS__, __FILE__, __LINE__)
#define OK(call) expect_status((call), GRAND_OK, "", __FILE__, __LINE__)
#define FAILS(call, status, words) expect_status((call), (status), (words), __FILE__, __LINE__)

// Declares a grand_<kind>_t and initialises it.
#define INIT(kind, name)   \
    grand_##kind##_t name; \
    OK(grand_##kind##_init(&name, sizeof name))

#endif
