// INSERT, UPDATE, DELETE and COMMIT.
//
// SQLite does not undo a failed statement of one row. So a write checks all that it can first, and then logs a rowid
// before it changes the row: an entry too many does no harm.

#include "table.h"

// Where xUpdate's values lie.
enum { OLD_ROWID, NEW_ROWID, COLUMNS };

static bool is_null(sqlite3_value* value) { return sqlite3_value_type(value) == SQLITE_NULL; }

static int log_change(Table* table, int64_t id) {
    int64_t stamp;
    sqlite3_randomness(sizeof stamp, &stamp);
    return store_run(table, APPEND_LOG, id, stamp);
}

static int unused_id(Table* table, int64_t* id) {
    sqlite3_stmt* statement;
    TRY(store_statement(table, LAST_ROW, &statement));
    int64_t largest = sqlite3_step(statement) == SQLITE_ROW ? sqlite3_column_int64(statement, 0) : 0;
    TRY(store_finish(table, statement));
    if (largest == INT64_MAX) return fail(table, SQLITE_ERROR, "the largest %s is taken; give one", table->key_name);
    *id = largest < 0 ? 1 : largest + 1;
    return SQLITE_OK;
}

// The key column is another name for the rowid, and a statement may have set either.
static int new_id(Table* table, sqlite3_value** values, int64_t* id) {
    sqlite3_value* key = values[COLUMNS + KEY];
    bool inserting = is_null(values[OLD_ROWID]);
    bool unset = inserting ? is_null(key) : as_integer(key, id) && *id == sqlite3_value_int64(values[OLD_ROWID]);
    if (unset) key = values[NEW_ROWID];
    if (inserting && is_null(key)) return unused_id(table, id);
    if (!as_integer(key, id)) return fail(table, SQLITE_MISMATCH, "%s must be an integer", table->key_name);
    return *id != GRAND_NO_ID ? SQLITE_OK : fail(table, SQLITE_ERROR, "%s may be any integer but -1", table->key_name);
}

// SQLite itself acts on SQLITE_CONSTRAINT as IGNORE, FAIL, ABORT or ROLLBACK ask.
static int check_unique(Table* table, int64_t id) {
    if (sqlite3_vtab_on_conflict(table->db) == SQLITE_REPLACE) return SQLITE_OK;
    bool taken;
    TRY(store_row(table, id, NULL, &taken));
    if (!taken) return SQLITE_OK;
    return fail(table, SQLITE_CONSTRAINT_PRIMARYKEY, "UNIQUE constraint failed: %s %lld is taken", table->key_name,
                (long long)id);
}

static int put(Table* table, sqlite3_value** values, int64_t* id) {
    TRY(new_id(table, values, id));
    TRY(vector_read(table, values[COLUMNS + VECTOR]));
    TRY(vector_judge(table));
    bool inserting = is_null(values[OLD_ROWID]);
    int64_t old_id = sqlite3_value_int64(values[OLD_ROWID]);
    bool moving = !inserting && old_id != *id;
    if (inserting || moving) TRY(check_unique(table, *id));

    if (moving) TRY(log_change(table, old_id));
    TRY(log_change(table, *id));
    sqlite3_stmt* statement;
    TRY(store_statement(table, inserting ? WRITE_ROW : MOVE_ROW, &statement));
    sqlite3_bind_int64(statement, 1, *id);
    TRY(from_sqlite(table, sqlite3_bind_blob(statement, 2, table->vector, (int)table->row_bytes, SQLITE_STATIC)));
    if (!inserting) sqlite3_bind_int64(statement, 3, old_id);
    sqlite3_step(statement);
    return store_finish(table, statement);
}

static int run_command(Table* table, const char* command) {
    bool rebuild = sqlite3_stricmp(command, "rebuild") == 0;
    if (!rebuild && sqlite3_stricmp(command, "checkpoint") != 0) {
        return fail(table, SQLITE_ERROR, "unknown command %Q; use 'checkpoint' or 'rebuild'", command);
    }
    // The checkpoint gets an entry of its own, since position 0 stands for none.
    TRY(log_change(table, GRAND_NO_ID));
    TRY(rebuild ? replica_rebuild(table) : replica_update(table));
    TRY(checkpoint_save(table));
    if (!rebuild) return SQLITE_OK;
    // Without the older entries, the other connections load the new graph too.
    Entry newest;
    TRY(store_last_entry(table, &newest));
    return store_run(table, TRIM_LOG, newest.position, 0);
}

static int insert(Table* table, sqlite3_value** values, int64_t* id) {
    sqlite3_value** columns = values + COLUMNS;
    for (int column = DISTANCE; column < COMMAND; ++column) {
        if (!is_null(columns[column])) return fail(table, SQLITE_ERROR, "distance, k, beam and exact are for searches");
    }
    if (is_null(columns[COMMAND])) return put(table, values, id);
    if (!is_null(columns[VECTOR])) return fail(table, SQLITE_ERROR, "give a vector or a command, not both");
    return run_command(table, (const char*)sqlite3_value_text(columns[COMMAND]));
}

static int erase(Table* table, int64_t id) {
    TRY(log_change(table, id));
    return store_run(table, DELETE_ROW, id, 0);
}

// The writes to the table's own tables must not show in last_insert_rowid().
int write_row(sqlite3_vtab* base, int count, sqlite3_value** values, sqlite3_int64* rowid) {
    Table* table = (Table*)base;
    int64_t last_rowid = sqlite3_last_insert_rowid(table->db), id = last_rowid;
    int code;
    if (count == 1) code = erase(table, sqlite3_value_int64(values[OLD_ROWID]));
    else if (is_null(values[OLD_ROWID])) code = insert(table, values, &id);
    else code = put(table, values, &id);
    sqlite3_set_last_insert_rowid(table->db, last_rowid);
    *rowid = id;
    return code;
}

// SQLite tells only a table that has this method of a commit.
int write_begin(sqlite3_vtab* base) {
    (void)base;
    return SQLITE_OK;
}

static int prepare_commit(Table* table) {
    // A table that was renamed or dropped during the transaction, or whose creation was undone, is still called.
    Info info;
    int code = store_info(table, &info);
    if (code == SQLITE_ERROR || (code == SQLITE_OK && info.identity != table->identity)) {
        sqlite3_free(table->base.zErrMsg);
        table->base.zErrMsg = NULL;
        return SQLITE_OK;
    }
    TRY(code);
    Entry newest;
    TRY(store_last_entry(table, &newest));
    bool due = checkpoint_is_due(&info, newest.position);
    // A connection that only writes needs no index between checkpoints.
    if (due || table->replica.index) TRY(replica_update(table));
    return due ? checkpoint_save(table) : SQLITE_OK;
}

// The last step of a transaction that can still write, or fail.
int write_sync(sqlite3_vtab* base) {
    Table* table = (Table*)base;
    sqlite3_int64 last_rowid = sqlite3_last_insert_rowid(table->db);
    int code = prepare_commit(table);
    sqlite3_set_last_insert_rowid(table->db, last_rowid);
    return code;
}

int write_commit(sqlite3_vtab* base) {
    replica_settle(&((Table*)base)->replica);
    return SQLITE_OK;
}
