// The entry point, and a table's life from CREATE to DROP.

#include "table.h"

SQLITE_EXTENSION_INIT1

// The first that hands over a whole IN list.
enum { LEAST_SQLITE = 3038000 };
// How often a long call looks for an interrupt.
enum { STOP_PERIOD_NS = 2000000 };

static int disconnect(sqlite3_vtab* base) {
    Table* table = (Table*)base;
    replica_free(&table->replica);
    grand_index_free(table->judge);
    store_close(table);
    void* owned[] = {table->schema, table->name, table->key_name, table->vector_name, table->vector, base->zErrMsg};
    for (size_t at = 0; at < sizeof owned / sizeof *owned; ++at) sqlite3_free(owned[at]);
    sqlite3_free(table);
    return SQLITE_OK;
}

static int declare(Table* table) {
    char* sql = sqlite3_mprintf(
        "CREATE TABLE x(\"%w\" INTEGER, \"%w\" BLOB, distance REAL HIDDEN, k HIDDEN, beam HIDDEN, exact HIDDEN, "
        "command HIDDEN)",
        table->key_name, table->vector_name);
    int code = sql ? from_sqlite(table, sqlite3_declare_vtab(table->db, sql)) : SQLITE_NOMEM;
    sqlite3_free(sql);
    TRY(code);
    TRY(sqlite3_vtab_config(table->db, SQLITE_VTAB_CONSTRAINT_SUPPORT, 1));
    return sqlite3_vtab_config(table->db, SQLITE_VTAB_INNOCUOUS);
}

// An existing table's index is not loaded here, so a damaged checkpoint or a missing GPU does not keep it from being
// read, rebuilt or dropped.
static int set_up(Table* table, bool is_new, int count, const char* const* arguments) {
    if (!table->schema || !table->name) return SQLITE_NOMEM;
    if (is_new) TRY(store_create(table));
    // The layout comes first: a later one may have arguments that are unknown here.
    Info info;
    TRY(store_info(table, &info));
    table->identity = info.identity;
    TRY(arguments_parse(table, count, arguments));
    TRY(declare(table));
    table->vector = sqlite3_malloc64(table->row_bytes);
    if (!table->vector) return SQLITE_NOMEM;
    TRY(from_grand(table, grand_stop_init(&table->stop, sizeof table->stop)));
    table->stop.callback = store_interrupted;
    table->stop.context = table;
    table->stop.period_ns = STOP_PERIOD_NS;
    return is_new ? replica_update(table) : SQLITE_OK;
}

// `words` are the names of the module, the schema and the table, and then the arguments.
static int open_table(sqlite3* db, bool is_new, int count, const char* const* words, sqlite3_vtab** base,
                      char** error) {
    Table* table = sqlite3_malloc(sizeof *table);
    if (!table) return SQLITE_NOMEM;
    *table = (Table){.db = db, .schema = sqlite3_mprintf("%s", words[1]), .name = sqlite3_mprintf("%s", words[2])};
    int code = set_up(table, is_new, count - 3, words + 3);
    if (code == SQLITE_OK) {
        *base = &table->base;
    } else {
        *error = table->base.zErrMsg;
        table->base.zErrMsg = NULL;
        disconnect(&table->base);
    }
    return code;
}

static int create(sqlite3* db, void* unused, int count, const char* const* words, sqlite3_vtab** base, char** error) {
    (void)unused;
    return open_table(db, true, count, words, base, error);
}

static int connect(sqlite3* db, void* unused, int count, const char* const* words, sqlite3_vtab** base, char** error) {
    (void)unused;
    return open_table(db, false, count, words, base, error);
}

static int destroy(sqlite3_vtab* base) {
    TRY(store_drop((Table*)base));
    return disconnect(base);
}

static int rename_table(sqlite3_vtab* base, const char* name) { return store_rename((Table*)base, name); }

// There is no method for rollbacks or savepoints; replica.c says why.
static const sqlite3_module MODULE = {
    .iVersion = 3,
    .xCreate = create,
    .xConnect = connect,
    .xDisconnect = disconnect,
    .xDestroy = destroy,
    .xRename = rename_table,
    .xShadowName = store_owns,
    .xBestIndex = plan_choose,
    .xOpen = cursor_open,
    .xClose = cursor_close,
    .xFilter = cursor_start,
    .xNext = cursor_next,
    .xEof = cursor_ended,
    .xColumn = cursor_column,
    .xRowid = cursor_rowid,
    .xUpdate = write_row,
    .xBegin = write_begin,
    .xSync = write_sync,
    .xCommit = write_commit,
};

// SQLite derives this name from the file's, grand_sqlite.so.
__attribute__((visibility("default"))) int sqlite3_grandsqlite_init(sqlite3* db, char** error,
                                                                    const sqlite3_api_routines* api) {
    SQLITE_EXTENSION_INIT2(api)
    if (sqlite3_libversion_number() < LEAST_SQLITE) {
        *error = sqlite3_mprintf("GrAND needs SQLite 3.38 or later, and this is %s", sqlite3_libversion());
        return SQLITE_ERROR;
    }
    return sqlite3_create_module(db, "grand", &MODULE, NULL);
}
