// Keeps a connection's index equal to the rows that the connection sees.
//
// The log says only which rowids changed. To apply an entry is to look its row up, and to upsert or delete it, which
// may be done twice or out of order. To undo an entry is therefore the same. So one rule serves for the connection's
// own writes, others' commits, rollbacks, savepoints and failed statements: the rowids of the entries that have left
// the log, and of those that have joined it, are stale. The replica needs no word from SQLite of what happened.

#include <stdlib.h>
#include <string.h>

#include "table.h"

// The most bytes of vectors that go to the index in one call.
enum { BATCH_BYTES = 128 << 20 };

static int64_t last(const List* list) { return list->items[list->count - 1]; }

static int remember(Replica* replica, Entry entry) {
    TRY(list_push(&replica->positions, entry.position));
    TRY(list_push(&replica->stamps, entry.stamp));
    return list_push(&replica->ids, entry.id);
}

static void keep_entries(Replica* replica, size_t count) {
    replica->positions.count = replica->stamps.count = replica->ids.count = count;
}

// Forgets all entries but the last, once no rollback can undo them.
void replica_settle(Replica* replica) {
    if (replica->positions.count < 2) return;
    Entry entry = {last(&replica->positions), last(&replica->stamps), last(&replica->ids)};
    keep_entries(replica, 0);
    remember(replica, entry);
}

void replica_free(Replica* replica) {
    grand_index_free(replica->index);
    replica->index = NULL;
    list_free(&replica->positions);
    list_free(&replica->stamps);
    list_free(&replica->ids);
    list_free(&replica->stale);
}

// Steps back over the entries that have left the log. If all have, it no longer reaches back to this replica.
static int step_back(Table* table) {
    Replica* replica = &table->replica;
    for (; replica->positions.count > 0; keep_entries(replica, replica->positions.count - 1)) {
        Entry entry;
        bool found;
        TRY(store_entry(table, last(&replica->positions), &entry, &found));
        if (found && entry.stamp == last(&replica->stamps)) break;
        TRY(list_push(&replica->stale, last(&replica->ids)));
    }
    return SQLITE_OK;
}

static int start_at_checkpoint(Table* table) {
    Replica* replica = &table->replica;
    replica_free(replica);
    Info info;
    Entry entry;
    bool found;
    TRY(store_info(table, &info));
    TRY(store_entry(table, info.checkpoint, &entry, &found));
    if (!found) return checkpoint_damaged(table, "the log does not reach back to it");
    if (info.checkpoint == 0) TRY(from_grand(table, grand_index_create(&table->options, &replica->index)));
    if (info.checkpoint != 0) TRY(checkpoint_load(table, &replica->index));
    return remember(replica, entry);
}

static int step_forward(Table* table) {
    Replica* replica = &table->replica;
    sqlite3_stmt* log;
    TRY(store_statement(table, READ_LOG, &log));
    sqlite3_bind_int64(log, 1, last(&replica->positions));
    int code = SQLITE_OK;
    while (code == SQLITE_OK && sqlite3_step(log) == SQLITE_ROW) {
        Entry entry = {sqlite3_column_int64(log, 0), sqlite3_column_int64(log, 1), sqlite3_column_int64(log, 2)};
        if (entry.position == last(&replica->positions)) continue;
        if (entry.position - 1 != last(&replica->positions)) code = checkpoint_damaged(table, "its log has a gap");
        if (code == SQLITE_OK) code = list_push(&replica->stale, entry.id);
        if (code == SQLITE_OK) code = remember(replica, entry);
    }
    TRY(store_finish(table, log));
    return code;
}

static int compare(const void* left, const void* right) {
    int64_t a = *(const int64_t*)left, b = *(const int64_t*)right;
    return (a > b) - (a < b);
}

static void sort_distinct(List* list) {
    qsort(list->items, list->count, sizeof *list->items, compare);
    size_t kept = 0;
    for (size_t at = 0; at < list->count; ++at) {
        int64_t id = list->items[at];
        if (id != GRAND_NO_ID && (kept == 0 || id != list->items[kept - 1])) list->items[kept++] = id;
    }
    list->count = kept;
}

// Copies `count` rows to the index, through `vectors`. It moves the ids that have a row to the front.
static int refresh_batch(Table* table, int64_t* ids, size_t count, char* vectors) {
    size_t present = 0;
    for (size_t at = 0; at < count; ++at) {
        int64_t id = ids[at];
        bool found;
        TRY(store_row(table, id, vectors + present * table->row_bytes, &found));
        if (!found) continue;
        ids[at] = ids[present];
        ids[present++] = id;
    }
    grand_index_t* index = table->replica.index;
    grand_write_options_t options;
    grand_status_t status = grand_write_options_init(&options, sizeof options);
    options.stop = &table->stop;
    if (status == GRAND_OK && present < count) {
        status = grand_index_delete(index, ids + present, count - present, &options, NULL);
    }
    if (status == GRAND_OK && present > 0) status = grand_index_upsert(index, ids, vectors, present, &options, NULL);
    return from_grand(table, status);
}

// A batch stays stale until all of it is applied, so an interrupted call can be made again.
static int refresh(Table* table) {
    List* stale = &table->replica.stale;
    if (stale->count > 0) sort_distinct(stale);
    while (stale->count > 0) {
        size_t most = BATCH_BYTES / table->row_bytes, count = stale->count < most ? stale->count : most;
        char* vectors = sqlite3_malloc64(count * table->row_bytes);
        int code = vectors ? refresh_batch(table, stale->items, count, vectors) : SQLITE_NOMEM;
        sqlite3_free(vectors);
        TRY(code);
        stale->count -= count;
        memmove(stale->items, stale->items + count, stale->count * sizeof *stale->items);
    }
    list_free(stale);
    return SQLITE_OK;
}

static int follow_log(Table* table) {
    Replica* replica = &table->replica;
    Entry newest;
    TRY(store_last_entry(table, &newest));
    if (!replica->index || newest.position != last(&replica->positions) || newest.stamp != last(&replica->stamps)) {
        TRY(step_back(table));
        if (replica->positions.count == 0) TRY(start_at_checkpoint(table));
        TRY(step_forward(table));
    }
    if (sqlite3_txn_state(table->db, table->schema) != SQLITE_TXN_WRITE) replica_settle(replica);
    return refresh(table);
}

static int start_from_rows(Table* table) {
    Replica* replica = &table->replica;
    replica_free(replica);
    Entry newest;
    TRY(store_last_entry(table, &newest));
    TRY(remember(replica, newest));
    sqlite3_stmt* rows;
    TRY(store_statement(table, ALL_ROWS, &rows));
    int code = SQLITE_OK;
    while (code == SQLITE_OK && sqlite3_step(rows) == SQLITE_ROW) {
        code = list_push(&replica->stale, sqlite3_column_int64(rows, 0));
    }
    TRY(store_finish(table, rows));
    TRY(code);
    TRY(from_grand(table, grand_index_create(&table->options, &replica->index)));
    return refresh(table);
}

// After any failure but an interrupt the replica is given up, and the next call starts from the checkpoint.
static int change(Table* table, int (*how)(Table*)) {
    Replica* replica = &table->replica;
    if (replica->busy) return fail(table, SQLITE_LOCKED, "it is used from within its own tables");
    replica->busy = true;
    int code = how(table);
    replica->busy = false;
    if (code != SQLITE_OK && (code != SQLITE_INTERRUPT || !replica->index)) replica_free(replica);
    return code;
}

// Brings the index up to date, loading it if need be.
int replica_update(Table* table) { return change(table, follow_log); }

// Makes a new index of the rows alone.
int replica_rebuild(Table* table) { return change(table, start_from_rows); }
