// Runs a plan: a scan of the rows, a search for k neighbours, or without a k a search that goes on while SQLite reads.

#include <math.h>

#include "table.h"

// The pages of a search without a k. Each is twice the last.
enum { FIRST_PAGE = 16, LARGEST_PAGE = 4096 };

typedef struct {
    sqlite3_vtab_cursor base;
    bool searching, ordered, ended;
    // The row that the cursor is on.
    int64_t id;
    double distance;
    // The values of the columns from K to EXACT; -1 for NULL.
    int64_t settings[3];
    sqlite3_stmt* scan;
    // NULL once there are no more pages.
    grand_iterator_t* iterator;
    // A page, of which `next` is the first unread.
    int64_t* ids;
    float* scores;
    size_t count, next;
} Cursor;

static Table* table_of(Cursor* cursor) { return (Table*)cursor->base.pVtab; }

static void free_page(Cursor* cursor) {
    sqlite3_free(cursor->ids);
    sqlite3_free(cursor->scores);
}

int cursor_open(sqlite3_vtab* base, sqlite3_vtab_cursor** opened) {
    (void)base;
    Cursor* cursor = sqlite3_malloc(sizeof *cursor);
    if (!cursor) return SQLITE_NOMEM;
    *cursor = (Cursor){0};
    *opened = &cursor->base;
    return SQLITE_OK;
}

int cursor_close(sqlite3_vtab_cursor* base) {
    Cursor* cursor = (Cursor*)base;
    sqlite3_finalize(cursor->scan);
    grand_iterator_free(cursor->iterator);
    free_page(cursor);
    sqlite3_free(cursor);
    return SQLITE_OK;
}

static int start_scan(Cursor* cursor, sqlite3_value* lowest, sqlite3_value* highest) {
    Table* table = table_of(cursor);
    if (!cursor->scan) {
        char* sql = sqlite3_mprintf("SELECT id FROM \"%w\".\"%w_rows\" WHERE id BETWEEN ?1 AND ?2 ORDER BY id",
                                    table->schema, table->name);
        if (!sql) return SQLITE_NOMEM;
        int code = sqlite3_prepare_v2(table->db, sql, -1, &cursor->scan, NULL);
        sqlite3_free(sql);
        TRY(from_sqlite(table, code));
    }
    sqlite3_stmt* scan = cursor->scan;
    sqlite3_reset(scan);
    TRY(lowest ? sqlite3_bind_value(scan, 1, lowest) : sqlite3_bind_int64(scan, 1, INT64_MIN));
    return highest ? sqlite3_bind_value(scan, 2, highest) : sqlite3_bind_int64(scan, 2, INT64_MAX);
}

static int make_page(Cursor* cursor, size_t size) {
    cursor->count = cursor->next = 0;
    free_page(cursor);
    cursor->ids = sqlite3_malloc64(size * sizeof *cursor->ids);
    cursor->scores = sqlite3_malloc64(size * sizeof *cursor->scores);
    return cursor->ids && cursor->scores ? SQLITE_OK : SQLITE_NOMEM;
}

static int turn_page(Cursor* cursor, size_t size) {
    TRY(make_page(cursor, size));
    grand_status_t status = grand_iterator_next(cursor->iterator, size, cursor->ids, cursor->scores, &cursor->count);
    TRY(from_grand(table_of(cursor), status));
    if (cursor->count < size) {
        grand_iterator_free(cursor->iterator);
        cursor->iterator = NULL;
    }
    return SQLITE_OK;
}

static int read_setting(Cursor* cursor, int column, sqlite3_value* value, const char* name, int least, int most) {
    int64_t* setting = &cursor->settings[column - K];
    if (!value || (as_integer(value, setting) && *setting >= least && *setting <= most)) return SQLITE_OK;
    return fail(table_of(cursor), SQLITE_ERROR, "%s is %Q; give a whole number from %d to %d", name,
                sqlite3_value_text(value), least, most);
}

static int admit(List* admitted, sqlite3_value* value) {
    int64_t id;
    return as_integer(value, &id) && id != GRAND_NO_ID ? list_push(admitted, id) : SQLITE_OK;
}

static int read_filter(sqlite3_value** given, List* admitted) {
    if (!given[AMONG]) return given[EQUAL] ? admit(admitted, given[EQUAL]) : SQLITE_OK;
    sqlite3_value* value;
    int code = sqlite3_vtab_in_first(given[AMONG], &value);
    for (; code == SQLITE_OK; code = sqlite3_vtab_in_next(given[AMONG], &value)) TRY(admit(admitted, value));
    return code == SQLITE_DONE ? SQLITE_OK : code;
}

// Before version 3.41, and in a join, SQLite keeps the LIMIT to itself.
static size_t first_page(sqlite3_value** given) {
    double limit = given[LIMIT] ? sqlite3_value_double(given[LIMIT]) : 0;
    double offset = given[OFFSET] ? sqlite3_value_double(given[OFFSET]) : 0;
    return limit < 1 ? FIRST_PAGE : (size_t)fmin(limit + fmax(offset, 0), GRAND_MAX_K);
}

static int start_search(Cursor* cursor, sqlite3_value** given, List* admitted) {
    Table* table = table_of(cursor);
    TRY(read_setting(cursor, K, given[COUNT], "k", 0, GRAND_MAX_K));
    TRY(read_setting(cursor, BEAM, given[WIDTH], "beam", 1, GRAND_MAX_K));
    TRY(read_setting(cursor, EXACT, given[EXACTLY], "exact", 0, 1));
    TRY(read_filter(given, admitted));
    TRY(replica_update(table));
    TRY(vector_read(table, given[QUERY]));

    grand_filter_t filter;
    TRY(from_grand(table, grand_filter_init(&filter, sizeof filter)));
    filter.kind = GRAND_FILTER_ALLOW_IDS;
    filter.ids = admitted->items;
    filter.count = admitted->count;
    grand_search_options_t options;
    TRY(from_grand(table, grand_search_options_init(&options, sizeof options)));
    options.filter = given[AMONG] || given[EQUAL] ? &filter : NULL;
    options.beam = given[WIDTH] ? (size_t)cursor->settings[BEAM - K] : table->options.beam;
    options.exact = cursor->settings[EXACT - K] == 1;
    options.stop = &table->stop;

    const grand_index_t* index = table->replica.index;
    if (!given[COUNT]) {
        TRY(from_grand(table, grand_index_iterate(index, table->vector, &options, &cursor->iterator)));
        return turn_page(cursor, first_page(given));
    }
    size_t k = (size_t)cursor->settings[0];
    if (k == 0) return SQLITE_OK;
    TRY(make_page(cursor, k));
    TRY(from_grand(table, grand_index_search(index, table->vector, 1, k, &options, cursor->ids, cursor->scores)));
    while (cursor->count < k && cursor->ids[cursor->count] != GRAND_NO_ID) ++cursor->count;
    return SQLITE_OK;
}

int cursor_start(sqlite3_vtab_cursor* base, int plan, const char* unused, int count, sqlite3_value** values) {
    (void)unused;
    sqlite3_value* given[ARGUMENTS] = {0};
    for (int argument = 0, at = 0; argument < ARGUMENTS && at < count; ++argument) {
        if (plan & 1 << argument) given[argument] = values[at++];
    }
    Cursor* cursor = (Cursor*)base;
    grand_iterator_free(cursor->iterator);
    free_page(cursor);
    *cursor = (Cursor){.base = *base,
                       .searching = given[QUERY] != NULL,
                       .ordered = plan & ORDERED,
                       .distance = -INFINITY,
                       .settings = {-1, -1, -1},
                       .scan = cursor->scan};
    if (cursor->searching) {
        if (given[EQUAL] && !(plan & LITERAL) && !sqlite3_value_frombind(given[EQUAL])) given[EQUAL] = NULL;
        List admitted = {0};
        int code = start_search(cursor, given, &admitted);
        list_free(&admitted);
        TRY(code);
    } else if (given[EQUAL]) {
        TRY(start_scan(cursor, given[EQUAL], given[EQUAL]));
    } else {
        TRY(start_scan(cursor, given[LOWEST], given[HIGHEST]));
    }
    return cursor_next(base);
}

// As in sqlite-vec, smaller is nearer and L2 is not squared.
static double to_distance(grand_metric_t metric, float score) {
    if (metric == GRAND_METRIC_L2) return sqrtf(score);
    return metric == GRAND_METRIC_COSINE ? fmaxf(1 - score, 0) : -score;
}

static int next_neighbour(Cursor* cursor) {
    double distance;
    do {
        if (cursor->next == cursor->count && cursor->iterator) {
            TRY(turn_page(cursor, cursor->count < LARGEST_PAGE / 2 ? 2 * cursor->count : LARGEST_PAGE));
        }
        cursor->ended = cursor->next == cursor->count;
        if (cursor->ended) return SQLITE_OK;
        cursor->id = cursor->ids[cursor->next];
        distance = to_distance(table_of(cursor)->options.metric, cursor->scores[cursor->next++]);
        // A later page may find a row that an earlier one missed. Under ORDER BY it has come too late.
    } while (cursor->ordered && distance < cursor->distance);
    cursor->distance = distance;
    return SQLITE_OK;
}

int cursor_next(sqlite3_vtab_cursor* base) {
    Cursor* cursor = (Cursor*)base;
    if (cursor->searching) return next_neighbour(cursor);
    cursor->ended = sqlite3_step(cursor->scan) != SQLITE_ROW;
    if (cursor->ended) return store_finish(table_of(cursor), cursor->scan);
    cursor->id = sqlite3_column_int64(cursor->scan, 0);
    return SQLITE_OK;
}

int cursor_ended(sqlite3_vtab_cursor* base) { return ((Cursor*)base)->ended; }

int cursor_column(sqlite3_vtab_cursor* base, sqlite3_context* context, int column) {
    Cursor* cursor = (Cursor*)base;
    Table* table = table_of(cursor);
    if (column == KEY) {
        sqlite3_result_int64(context, cursor->id);
    } else if (column == VECTOR) {
        bool found;
        TRY(store_row(table, cursor->id, table->vector, &found));
        if (found) sqlite3_result_blob(context, table->vector, (int)table->row_bytes, SQLITE_TRANSIENT);
    } else if (column == DISTANCE) {
        if (cursor->searching) sqlite3_result_double(context, cursor->distance);
    } else if (column <= EXACT && cursor->settings[column - K] >= 0) {
        sqlite3_result_int64(context, cursor->settings[column - K]);
    }
    return SQLITE_OK;
}

int cursor_rowid(sqlite3_vtab_cursor* base, sqlite3_int64* rowid) {
    *rowid = ((Cursor*)base)->id;
    return SQLITE_OK;
}
