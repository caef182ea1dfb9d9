// The four ordinary tables behind a virtual one, and the statements on them. Names enter SQL only through "%w", and
// values only as parameters.

#include <string.h>

#include "table.h"

// Rises with any change to these tables that an earlier release would misread.
enum { LAYOUT = 1, TABLES = 4 };

static const struct {
    const char *suffix, *columns;
} SHADOWS[TABLES] = {
    {"info", "layout INTEGER, identity INTEGER, checkpoint INTEGER, size INTEGER"},
    {"rows", "id INTEGER PRIMARY KEY, vector BLOB"},
    {"log", "position INTEGER PRIMARY KEY, stamp INTEGER, id INTEGER"},
    {"checkpoint", "part INTEGER PRIMARY KEY, bytes BLOB"},
};

#define SHADOW(suffix) " \"%w\".\"%w_" suffix "\" "

static const char* const SQL[STATEMENTS] = {
    [READ_INFO] = "SELECT * FROM" SHADOW("info"),
    [WRITE_INFO] = "UPDATE" SHADOW("info") "SET checkpoint = ?1, size = ?2",
    [READ_ROW] = "SELECT vector FROM" SHADOW("rows") "WHERE id = ?1",
    [WRITE_ROW] = "REPLACE INTO" SHADOW("rows") "VALUES (?1, ?2)",
    [MOVE_ROW] = "UPDATE OR REPLACE" SHADOW("rows") "SET id = ?1, vector = ?2 WHERE id = ?3",
    [DELETE_ROW] = "DELETE FROM" SHADOW("rows") "WHERE id = ?1",
    [LAST_ROW] = "SELECT max(id) FROM" SHADOW("rows"),
    [ALL_ROWS] = "SELECT id FROM" SHADOW("rows"),
    [APPEND_LOG] = "INSERT INTO" SHADOW("log") "VALUES (NULL, ?2, ?1)",
    [READ_LOG] = "SELECT position, stamp, id FROM" SHADOW("log") "WHERE position >= ?1 ORDER BY position",
    [LAST_LOG] = "SELECT position, stamp, id FROM" SHADOW("log") "ORDER BY position DESC LIMIT 1",
    [TRIM_LOG] = "DELETE FROM" SHADOW("log") "WHERE position < ?1",
    [READ_CHECKPOINT] = "SELECT bytes FROM" SHADOW("checkpoint") "ORDER BY part",
    [APPEND_CHECKPOINT] = "INSERT INTO" SHADOW("checkpoint") "VALUES (NULL, ?1)",
    [CLEAR_CHECKPOINT] = "DELETE FROM" SHADOW("checkpoint"),
    [NOTHING] = "SELECT 1",
};

// Runs and frees a text from sqlite3_mprintf.
static int execute(Table* table, char* sql) {
    int code = sql ? from_sqlite(table, sqlite3_exec(table->db, sql, NULL, NULL, NULL)) : SQLITE_NOMEM;
    sqlite3_free(sql);
    return code;
}

// The log is never empty: it starts with an entry that names no row.
int store_create(Table* table) {
    const char *schema = table->schema, *name = table->name;
    for (int at = 0; at < TABLES; ++at) {
        TRY(execute(table, sqlite3_mprintf("CREATE TABLE" SHADOW("%s") "(%s)", schema, name, SHADOWS[at].suffix,
                                           SHADOWS[at].columns)));
    }
    sqlite3_int64 last_rowid = sqlite3_last_insert_rowid(table->db);
    int code = execute(
        table, sqlite3_mprintf("INSERT INTO" SHADOW("info") "VALUES (%d, random(), 0, 0);"
                                                            "INSERT INTO" SHADOW("log") "VALUES (0, random(), %d)",
                               schema, name, LAYOUT, schema, name, GRAND_NO_ID));
    sqlite3_set_last_insert_rowid(table->db, last_rowid);
    return code;
}

int store_drop(Table* table) {
    for (int at = 0; at < TABLES; ++at) {
        const char* suffix = SHADOWS[at].suffix;
        TRY(execute(table, sqlite3_mprintf("DROP TABLE IF EXISTS" SHADOW("%s"), table->schema, table->name, suffix)));
    }
    return SQLITE_OK;
}

// SQLite then connects anew under the new name, so this connection keeps the old one.
int store_rename(Table* table, const char* name) {
    for (int at = 0; at < TABLES; ++at) {
        const char* suffix = SHADOWS[at].suffix;
        TRY(execute(table, sqlite3_mprintf("ALTER TABLE" SHADOW("%s") "RENAME TO \"%w_%s\"", table->schema, table->name,
                                           suffix, name, suffix)));
    }
    return SQLITE_OK;
}

int store_owns(const char* suffix) {
    for (int at = 0; at < TABLES; ++at) {
        if (sqlite3_stricmp(suffix, SHADOWS[at].suffix) == 0) return true;
    }
    return false;
}

void store_close(Table* table) {
    for (int at = 0; at < STATEMENTS; ++at) sqlite3_finalize(table->statements[at]);
}

// Lends a prepared statement, which goes back through store_finish().
int store_statement(Table* table, Statement which, sqlite3_stmt** statement) {
    sqlite3_stmt** kept = &table->statements[which];
    if (!*kept) {
        char* sql = sqlite3_mprintf(SQL[which], table->schema, table->name);
        if (!sql) return SQLITE_NOMEM;
        int code = sqlite3_prepare_v3(table->db, sql, -1, SQLITE_PREPARE_PERSISTENT, kept, NULL);
        sqlite3_free(sql);
        TRY(from_sqlite(table, code));
    }
    *statement = *kept;
    return sqlite3_stmt_busy(*kept) ? fail(table, SQLITE_LOCKED, "it is used from within its own tables") : SQLITE_OK;
}

// Fails if the statement's last step did.
int store_finish(Table* table, sqlite3_stmt* statement) { return from_sqlite(table, sqlite3_reset(statement)); }

// Runs a statement that returns nothing, with as many of the two parameters as it takes.
int store_run(Table* table, Statement which, int64_t first, int64_t second) {
    sqlite3_stmt* statement;
    TRY(store_statement(table, which, &statement));
    int parameters = sqlite3_bind_parameter_count(statement);
    if (parameters >= 1) sqlite3_bind_int64(statement, 1, first);
    if (parameters >= 2) sqlite3_bind_int64(statement, 2, second);
    sqlite3_step(statement);
    return store_finish(table, statement);
}

// Every layout keeps its number in the first column.
int store_info(Table* table, Info* info) {
    sqlite3_stmt* statement;
    TRY(store_statement(table, READ_INFO, &statement));
    sqlite3_int64 layout = sqlite3_step(statement) == SQLITE_ROW ? sqlite3_column_int64(statement, 0) : 0;
    if (layout == LAYOUT) {
        *info = (Info){sqlite3_column_int64(statement, 1), sqlite3_column_int64(statement, 2),
                       sqlite3_column_int64(statement, 3)};
    }
    TRY(store_finish(table, statement));
    if (layout == LAYOUT) return SQLITE_OK;
    if (layout < LAYOUT) return fail(table, SQLITE_CORRUPT_VTAB, "%s_info is damaged", table->name);
    return fail(table, SQLITE_ERROR, "its layout %lld is from a later release; GrAND %s reads layout %d, so upgrade it",
                layout, grand_version(), LAYOUT);
}

static int first_entry(Table* table, sqlite3_stmt* statement, Entry* entry, bool* found) {
    *found = sqlite3_step(statement) == SQLITE_ROW;
    if (*found) {
        *entry = (Entry){sqlite3_column_int64(statement, 0), sqlite3_column_int64(statement, 1),
                         sqlite3_column_int64(statement, 2)};
    }
    return store_finish(table, statement);
}

int store_entry(Table* table, int64_t position, Entry* entry, bool* found) {
    sqlite3_stmt* statement;
    TRY(store_statement(table, READ_LOG, &statement));
    sqlite3_bind_int64(statement, 1, position);
    TRY(first_entry(table, statement, entry, found));
    *found = *found && entry->position == position;
    return SQLITE_OK;
}

int store_last_entry(Table* table, Entry* entry) {
    sqlite3_stmt* statement;
    bool found;
    TRY(store_statement(table, LAST_LOG, &statement));
    TRY(first_entry(table, statement, entry, &found));
    return found ? SQLITE_OK : checkpoint_damaged(table, "its log is empty");
}

// Looks a row up, and copies its vector unless `vector` is NULL.
int store_row(Table* table, int64_t id, void* vector, bool* found) {
    sqlite3_stmt* statement;
    TRY(store_statement(table, READ_ROW, &statement));
    sqlite3_bind_int64(statement, 1, id);
    *found = sqlite3_step(statement) == SQLITE_ROW;
    bool whole = true;
    if (*found && vector) {
        const void* blob = sqlite3_column_blob(statement, 0);
        whole = blob && (size_t)sqlite3_column_bytes(statement, 0) == table->row_bytes;
        if (whole) memcpy(vector, blob, table->row_bytes);
    }
    TRY(store_finish(table, statement));
    return whole ? SQLITE_OK : fail(table, SQLITE_CORRUPT_VTAB, "row %lld is damaged; delete it", (long long)id);
}

// A grand_stop_fn. After sqlite3_interrupt() every statement fails, which also works before SQLite 3.41 and its
// sqlite3_is_interrupted().
int32_t store_interrupted(void* table) { return store_run(table, NOTHING, 0, 0) != SQLITE_OK; }
