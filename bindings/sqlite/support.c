// Errors, lists and integers.

#include <stdarg.h>

#include "table.h"

// Sets the table's message, and returns `code`.
int fail(Table* table, int code, const char* format, ...) {
    va_list arguments;
    va_start(arguments, format);
    char* message = sqlite3_mprintf("%s: %z", table->name, sqlite3_vmprintf(format, arguments));
    va_end(arguments);
    sqlite3_free(table->base.zErrMsg);
    table->base.zErrMsg = message;
    return code;
}

int from_sqlite(Table* table, int code) {
    return code == SQLITE_OK ? code : fail(table, code, "%s", sqlite3_errmsg(table->db));
}

int from_grand(Table* table, grand_status_t status) {
    if (status == GRAND_OK) return SQLITE_OK;
    if (status == GRAND_CANCELLED) return fail(table, SQLITE_INTERRUPT, "interrupted");
    return fail(table, status == GRAND_OUT_OF_MEMORY ? SQLITE_NOMEM : SQLITE_ERROR, "%s", grand_last_error());
}

int list_push(List* list, int64_t item) {
    if (list->count == list->capacity) {
        size_t capacity = 2 * list->capacity + 16;
        int64_t* items = sqlite3_realloc64(list->items, capacity * sizeof *items);
        if (!items) return SQLITE_NOMEM;
        list->items = items;
        list->capacity = capacity;
    }
    list->items[list->count++] = item;
    return SQLITE_OK;
}

void list_free(List* list) {
    sqlite3_free(list->items);
    *list = (List){0};
}

// Reads what an INTEGER column would store as an integer: 7, 7.0 or '7'.
bool as_integer(sqlite3_value* value, int64_t* integer) {
    int type = sqlite3_value_numeric_type(value);
    *integer = sqlite3_value_int64(value);
    if (type != SQLITE_FLOAT) return type == SQLITE_INTEGER;
    return *integer != INT64_MAX && (double)*integer == sqlite3_value_double(value);
}
