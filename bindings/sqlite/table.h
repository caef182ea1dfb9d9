// GrAND as a SQLite virtual table. docs/sqlite.md is its manual.
//
// The database is the only truth. A write changes ordinary tables and never the index, so SQLite makes it atomic,
// isolated and durable. Each connection has its own index, a replica, which follows those tables through a log of the
// rowids that changed.
//
// A function that returns an int returns an SQLite result code, and after a failure has left its message in the table.

#ifndef GRAND_SQLITE_TABLE_H
#define GRAND_SQLITE_TABLE_H

#include <grand.h>
#include <sqlite3ext.h>

SQLITE_EXTENSION_INIT3

// Returns from the caller if `call` fails.
#define TRY(call)                             \
    do {                                      \
        int tried = (call);                   \
        if (tried != SQLITE_OK) return tried; \
    } while (0)

// The columns, in the order of their declaration. All but the first two are hidden.
enum { KEY, VECTOR, DISTANCE, K, BEAM, EXACT, COMMAND };

// The statements that a table keeps prepared.
typedef enum {
    READ_INFO,
    WRITE_INFO,
    READ_ROW,
    WRITE_ROW,
    MOVE_ROW,
    DELETE_ROW,
    LAST_ROW,
    ALL_ROWS,
    APPEND_LOG,
    READ_LOG,
    LAST_LOG,
    TRIM_LOG,
    READ_CHECKPOINT,
    APPEND_CHECKPOINT,
    CLEAR_CHECKPOINT,
    NOTHING,
    STATEMENTS
} Statement;

typedef struct {
    int64_t* items;
    size_t count, capacity;
} List;

// An entry of the log. A rollback frees positions for other entries, which the random stamp tells apart.
typedef struct {
    int64_t position, stamp, id;
} Entry;

// The one row of the table `_info`.
typedef struct {
    // Random. It tells this table from another that had its name.
    int64_t identity;
    // The last position of the log that the checkpoint holds; 0 if there is no checkpoint.
    int64_t checkpoint;
    // The count of rows in the checkpoint.
    int64_t size;
} Info;

typedef struct {
    // NULL until a call needs it.
    grand_index_t* index;
    // The last entries that were read, oldest first: all that a rollback may undo, and the one before them.
    List positions, stamps, ids;
    // The rowids for which the index may differ from the rows.
    List stale;
    // Set while the index is changed or saved.
    bool busy;
} Replica;

typedef struct {
    sqlite3_vtab base;
    sqlite3* db;
    char *schema, *name, *key_name, *vector_name;
    int64_t identity;
    grand_options_t options;
    size_t row_bytes;
    // The vector that vector_read() read last.
    void* vector;
    // Stays empty. Searching it shows whether the library takes a vector.
    grand_index_t* judge;
    // Comes with sqlite3_interrupt().
    grand_stop_t stop;
    sqlite3_stmt* statements[STATEMENTS];
    Replica replica;
} Table;

// support.c
int fail(Table* table, int code, const char* format, ...);
int from_sqlite(Table* table, int code);
int from_grand(Table* table, grand_status_t status);
int list_push(List* list, int64_t item);
void list_free(List* list);
bool as_integer(sqlite3_value* value, int64_t* integer);

// arguments.c
int arguments_parse(Table* table, int count, const char* const* arguments);

// vector.c
int vector_read(Table* table, sqlite3_value* value);
int vector_judge(Table* table);

// store.c
int store_create(Table* table);
int store_drop(Table* table);
int store_rename(Table* table, const char* name);
int store_owns(const char* suffix);
void store_close(Table* table);
int store_statement(Table* table, Statement which, sqlite3_stmt** statement);
int store_finish(Table* table, sqlite3_stmt* statement);
int store_run(Table* table, Statement which, int64_t first, int64_t second);
int store_info(Table* table, Info* info);
int store_entry(Table* table, int64_t position, Entry* entry, bool* found);
int store_last_entry(Table* table, Entry* entry);
int store_row(Table* table, int64_t id, void* vector, bool* found);
int32_t store_interrupted(void* table);

// replica.c
int replica_update(Table* table);
int replica_rebuild(Table* table);
void replica_settle(Replica* replica);
void replica_free(Replica* replica);

// checkpoint.c
int checkpoint_damaged(Table* table, const char* why);
bool checkpoint_is_due(const Info* info, int64_t position);
int checkpoint_load(Table* table, grand_index_t** index);
int checkpoint_save(Table* table);

// write.c
int write_row(sqlite3_vtab* base, int count, sqlite3_value** values, sqlite3_int64* rowid);
int write_begin(sqlite3_vtab* base);
int write_sync(sqlite3_vtab* base);
int write_commit(sqlite3_vtab* base);

// plan.c. The arguments of a plan come in this order, and its number has a bit for each one that it has.
enum { QUERY, COUNT, WIDTH, EXACTLY, LIMIT, OFFSET, AMONG, LOWEST, HIGHEST, EQUAL, ARGUMENTS };
// Two more bits: the plan has promised SQLite to keep to its ORDER BY, and EQUAL is a literal.
enum { ORDERED = 1 << ARGUMENTS, LITERAL = ORDERED << 1 };
int plan_choose(sqlite3_vtab* base, sqlite3_index_info* info);

// cursor.c
int cursor_open(sqlite3_vtab* base, sqlite3_vtab_cursor** cursor);
int cursor_close(sqlite3_vtab_cursor* base);
int cursor_start(sqlite3_vtab_cursor* base, int plan, const char* unused, int count, sqlite3_value** values);
int cursor_next(sqlite3_vtab_cursor* base);
int cursor_ended(sqlite3_vtab_cursor* base);
int cursor_column(sqlite3_vtab_cursor* base, sqlite3_context* context, int column);
int cursor_rowid(sqlite3_vtab_cursor* base, sqlite3_int64* rowid);

#endif
