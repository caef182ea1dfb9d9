// The arguments of CREATE VIRTUAL TABLE. Each is one of these:
//
//   name INTEGER PRIMARY KEY
//   name type[width] option=value ...
//   option=value ...

#include <string.h>

#include "table.h"

#define SPACE " \t\r\n"

enum { MOST_WORDS = 32 };

static bool is(const char* word, const char* expected) { return sqlite3_stricmp(word, expected) == 0; }

// Cuts `text` into words: a bracket, an equals sign, something in quotes, or a run of anything else. They go to `out`,
// which has room for twice the text. Returns their count, or 0 if a quote is left open or there are too many.
static int split(const char* text, char* out, char** words) {
    int count = 0;
    while (*(text += strspn(text, SPACE))) {
        if (count == MOST_WORDS) return 0;
        words[count++] = out;
        if (strchr("'\"`", *text)) {
            char quote = *text++;
            // A doubled quote stands for one.
            while (*text != quote || *++text == quote) {
                if (!*text) return 0;
                *out++ = *text++;
            }
        } else {
            size_t length = strchr("[]=", *text) ? 1 : strcspn(text, SPACE "[]=");
            memcpy(out, text, length);
            out += length;
            text += length;
        }
        *out++ = '\0';
    }
    return count;
}

static int parse_number(Table* table, const char* name, const char* word, int least, int most, size_t* number) {
    const char* digit = word;
    int value = 0;
    while (*digit >= '0' && *digit <= '9' && value <= most) value = 10 * value + (*digit++ - '0');
    if (*digit || digit == word || value < least || value > most) {
        return fail(table, SQLITE_ERROR, "%s is %Q; give a whole number from %d to %d", name, word, least, most);
    }
    *number = (size_t)value;
    return SQLITE_OK;
}

static int parse_option(Table* table, const char* name, char* value) {
    grand_options_t* options = &table->options;
    for (char* letter = value; *letter; ++letter) {
        if (*letter >= 'A' && *letter <= 'Z') *letter += 'a' - 'A';
    }
    if (is(name, "distance_metric")) return from_grand(table, grand_metric_parse(value, &options->metric));
    if (is(name, "graph")) return from_grand(table, grand_graph_parse(value, &options->graph));
    if (is(name, "device")) return from_grand(table, grand_device_parse(value, &options->device));
    if (is(name, "beam")) return parse_number(table, name, value, 1, GRAND_MAX_K, &options->beam);
    if (is(name, "degree")) return parse_number(table, name, value, 2, GRAND_MAX_DEGREE, &options->degree);
    if (is(name, "threads")) {
        size_t threads = 0;
        TRY(parse_number(table, name, value, 0, 1024, &threads));
        options->threads = (uint32_t)threads;
        return SQLITE_OK;
    }
    return fail(table, SQLITE_ERROR, "unknown option %Q; use distance_metric, beam, graph, degree, device or threads",
                name);
}

static int name_column(Table* table, char** column, const char* kind, const char* name) {
    if (*column) return fail(table, SQLITE_ERROR, "%Q is a second %s; a table has one", name, kind);
    *column = sqlite3_mprintf("%s", name);
    return *column ? SQLITE_OK : SQLITE_NOMEM;
}

static int parse_vector_column(Table* table, const char* name, const char* type, const char* width) {
    TRY(name_column(table, &table->vector_name, "vector column", name));
    bool bytes = is(type, "int8") || is(type, "i8");
    if (!bytes && !is(type, "float") && !is(type, "float32") && !is(type, "f32")) {
        return fail(table, SQLITE_ERROR, "the type of %s is %Q; use float or int8", name, type);
    }
    TRY(parse_number(table, "the width", width, 1, GRAND_MAX_DIM, &table->options.dim));
    table->options.element = bytes ? GRAND_ELEMENT_INT8 : GRAND_ELEMENT_FLOAT32;
    table->row_bytes = table->options.dim * (bytes ? 1 : sizeof(float));
    return SQLITE_OK;
}

static int parse_argument(Table* table, const char* argument, char* room) {
    char* words[MOST_WORDS];
    int count = split(argument, room, words), at = 0;
    if (count == 4 && (is(words[1], "integer") || is(words[1], "int")) && is(words[2], "primary") &&
        is(words[3], "key")) {
        return name_column(table, &table->key_name, "primary key", words[0]);
    }
    if (count >= 5 && is(words[2], "[") && is(words[4], "]")) {
        TRY(parse_vector_column(table, words[0], words[1], words[3]));
        at = 5;
    }
    for (; at + 3 <= count && is(words[at + 1], "="); at += 3) TRY(parse_option(table, words[at], words[at + 2]));
    if (count > 0 && at == count) return SQLITE_OK;
    return fail(table, SQLITE_ERROR,
                "%Q is not a vector column, an integer primary key or an option; keep other columns in a table of "
                "their own",
                argument);
}

// Fills in the table's options, the names of its columns and the size of a row.
int arguments_parse(Table* table, int count, const char* const* arguments) {
    TRY(from_grand(table, grand_options_init(&table->options, sizeof table->options)));
    // SQL asks one query at a time, which is no work for a GPU.
    table->options.device = GRAND_DEVICE_CPU;
    for (int at = 0; at < count; ++at) {
        char* room = sqlite3_malloc64(2 * strlen(arguments[at]) + 1);
        int code = room ? parse_argument(table, arguments[at], room) : SQLITE_NOMEM;
        sqlite3_free(room);
        TRY(code);
    }
    if (!table->vector_name) return fail(table, SQLITE_ERROR, "declare a vector column, such as embedding float[384]");
    return table->key_name ? SQLITE_OK : name_column(table, &table->key_name, "primary key", "rowid");
}
