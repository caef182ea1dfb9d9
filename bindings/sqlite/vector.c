// Reads a vector from a blob or a JSON array.

// For strtod_l.
#define _GNU_SOURCE

#include <locale.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "table.h"

static const char* skip_space(const char* text) { return text + strspn(text, " \t\r\n"); }

static int bad_json(Table* table, const char* expected, long long offset) {
    return fail(table, SQLITE_ERROR, "%s is bad JSON: expected %s at byte %lld", table->vector_name, expected, offset);
}

static int set_component(Table* table, size_t at, double number) {
    if (table->options.element == GRAND_ELEMENT_FLOAT32) {
        ((float*)table->vector)[at] = (float)number;
    } else if (number >= INT8_MIN && number <= INT8_MAX && number == (int8_t)number) {
        ((int8_t*)table->vector)[at] = (int8_t)number;
    } else {
        return fail(table, SQLITE_ERROR, "component %d of %s is %g; int8 takes whole numbers from -128 to 127", (int)at,
                    table->vector_name, number);
    }
    return SQLITE_OK;
}

static int read_json(Table* table, const char* text, int length, locale_t locale) {
    const char* at = skip_space(text);
    if (*at != '[') return bad_json(table, "'['", at - text);
    at = skip_space(at + 1);
    size_t count = 0;
    for (; *at != ']'; ++count) {
        if (count > 0 && *at++ != ',') return bad_json(table, "',' or ']'", at - 1 - text);
        at = skip_space(at);
        char* end;
        double number = strtod_l(at, &end, locale);
        // NaN and infinity pass here, to be refused by name.
        bool decimal = end <= at + strspn(at, "+-.0123456789eE");
        if (end == at || (isfinite(number) && !decimal)) return bad_json(table, "a number", at - text);
        if (count < table->options.dim) TRY(set_component(table, count, number));
        at = skip_space(end);
    }
    at = skip_space(at + 1);
    if (at != text + length) return bad_json(table, "the end", at - text);
    if (count == table->options.dim) return SQLITE_OK;
    return fail(table, SQLITE_ERROR, "%s has %d dimensions, but the vector has %d", table->vector_name,
                (int)table->options.dim, (int)count);
}

static int read_text(Table* table, sqlite3_value* value) {
    const char* text = (const char*)sqlite3_value_text(value);
    // The host's locale may write a half as 0,5.
    locale_t locale = text ? newlocale(LC_ALL_MASK, "C", (locale_t)0) : (locale_t)0;
    if (!locale) return SQLITE_NOMEM;
    int code = read_json(table, text, sqlite3_value_bytes(value), locale);
    freelocale(locale);
    return code;
}

static int read_blob(Table* table, sqlite3_value* value) {
    int bytes = sqlite3_value_bytes(value);
    if ((size_t)bytes != table->row_bytes) {
        return fail(table, SQLITE_ERROR, "%s has %d dimensions of %s, which take %d bytes, but the blob has %d",
                    table->vector_name, (int)table->options.dim, grand_element_name(table->options.element),
                    (int)table->row_bytes, bytes);
    }
    const void* blob = sqlite3_value_blob(value);
    if (!blob) return SQLITE_NOMEM;
    memcpy(table->vector, blob, table->row_bytes);
    return SQLITE_OK;
}

// Reads `value` into table->vector.
int vector_read(Table* table, sqlite3_value* value) {
    int type = sqlite3_value_type(value);
    if (type != SQLITE_BLOB && type != SQLITE_TEXT) {
        return fail(table, SQLITE_ERROR, "%s takes a blob or a JSON array, not %s", table->vector_name,
                    type == SQLITE_NULL ? "NULL" : "a number");
    }
    TRY(type == SQLITE_BLOB ? read_blob(table, value) : read_text(table, value));
    if (table->options.element != GRAND_ELEMENT_FLOAT32) return SQLITE_OK;
    const float* components = table->vector;
    for (size_t at = 0; at < table->options.dim; ++at) {
        if (isfinite(components[at])) continue;
        return fail(table, SQLITE_ERROR, "component %d of %s is %s", (int)at, table->vector_name,
                    isnan(components[at]) ? "NaN" : "infinite");
    }
    return SQLITE_OK;
}

// Fails if the index would refuse table->vector. A stored row reaches the index later, when it is too late for that.
int vector_judge(Table* table) {
    if (!table->judge) {
        grand_options_t options = table->options;
        options.device = GRAND_DEVICE_CPU;
        TRY(from_grand(table, grand_index_create(&options, &table->judge)));
    }
    int64_t id;
    float score;
    grand_status_t status = grand_index_search(table->judge, table->vector, 1, 1, NULL, &id, &score);
    if (status != GRAND_INVALID_VECTOR) return from_grand(table, status);
    return fail(table, SQLITE_ERROR, "a component of %s is so large that distances would overflow", table->vector_name);
}
