// The checkpoint: a snapshot of the index at one position of the log, cut into the rows of a table.

#include <string.h>

#include "table.h"

enum {
    // A checkpoint is due after a change for every DUE_SHARE rows, and at least DUE_LEAST. That bounds both what an
    // open replays and each change's share of the writing.
    DUE_SHARE = 4,
    DUE_LEAST = 1000,
    // The log keeps an entry for every KEPT_SHARE rows from before the checkpoint, and KEPT_LEAST more. A connection
    // that is further behind does better to load it.
    KEPT_SHARE = 32,
    KEPT_LEAST = 100,
    // Free slots take room in a snapshot, so an index with this many slots for each row is compacted first.
    SPARSE = 4,
    PART_BYTES = 1 << 20,
};

typedef struct {
    sqlite3_stmt* parts;
    // What is left of the part that is being read.
    const char* unread;
    size_t unread_bytes;
    bool ended;
} Stream;

int checkpoint_damaged(Table* table, const char* why) {
    return fail(table, SQLITE_CORRUPT_VTAB,
                "the checkpoint is damaged (%s); rebuild it with INSERT INTO \"%w\"(command) VALUES ('rebuild')", why,
                table->name);
}

bool checkpoint_is_due(const Info* info, int64_t position) {
    uint64_t changes = (uint64_t)position - (uint64_t)info->checkpoint;
    return changes >= DUE_LEAST && changes >= (uint64_t)info->size / DUE_SHARE;
}

// A step that fails ends the stream, and store_finish() reports it.
static int32_t read_part(void* context, void* buffer, size_t capacity, size_t* size) {
    Stream* stream = context;
    while (stream->unread_bytes == 0 && !stream->ended) {
        stream->ended = sqlite3_step(stream->parts) != SQLITE_ROW;
        stream->unread = stream->ended ? NULL : sqlite3_column_blob(stream->parts, 0);
        stream->unread_bytes = stream->unread ? (size_t)sqlite3_column_bytes(stream->parts, 0) : 0;
    }
    *size = stream->unread_bytes < capacity ? stream->unread_bytes : capacity;
    if (*size == 0) return 0;
    memcpy(buffer, stream->unread, *size);
    stream->unread += *size;
    stream->unread_bytes -= *size;
    return 0;
}

static int check_loaded(Table* table, grand_status_t status, const grand_index_t* index) {
    if (status == GRAND_NOT_A_SNAPSHOT || status == GRAND_SNAPSHOT_TRUNCATED || status == GRAND_SNAPSHOT_DAMAGED) {
        return checkpoint_damaged(table, grand_last_error());
    }
    TRY(from_grand(table, status));
    const grand_options_t* declared = &table->options;
    grand_options_t saved = *declared;
    TRY(from_grand(table, grand_index_options(index, &saved)));
    bool fits = saved.dim == declared->dim && saved.element == declared->element && saved.metric == declared->metric;
    return fits ? SQLITE_OK : checkpoint_damaged(table, "it is another table's");
}

int checkpoint_load(Table* table, grand_index_t** index) {
    grand_load_options_t options;
    TRY(from_grand(table, grand_load_options_init(&options, sizeof options)));
    options.device = table->options.device;
    options.threads = table->options.threads;
    Stream stream = {0};
    TRY(store_statement(table, READ_CHECKPOINT, &stream.parts));
    grand_index_t* loaded = NULL;
    grand_status_t status = grand_index_load_stream(read_part, &stream, &options, &loaded);
    int code = store_finish(table, stream.parts);
    if (code == SQLITE_OK) code = check_loaded(table, status, loaded);
    if (code == SQLITE_OK) *index = loaded;
    else grand_index_free(loaded);
    return code;
}

static int32_t write_parts(void* parts, const void* bytes, size_t size) {
    for (size_t at = 0; at < size; at += PART_BYTES) {
        sqlite3_reset(parts);
        int length = size - at < PART_BYTES ? (int)(size - at) : PART_BYTES;
        if (sqlite3_bind_blob(parts, 1, (const char*)bytes + at, length, SQLITE_STATIC) != SQLITE_OK) return 1;
        if (sqlite3_step(parts) != SQLITE_DONE) return 1;
    }
    return 0;
}

// The old checkpoint goes first, so that the new one takes its pages.
static int replace(Table* table, const grand_index_t* index, int64_t size) {
    Entry newest;
    sqlite3_stmt* parts;
    TRY(store_last_entry(table, &newest));
    TRY(store_run(table, CLEAR_CHECKPOINT, 0, 0));
    TRY(store_statement(table, APPEND_CHECKPOINT, &parts));
    grand_status_t status = grand_index_save_stream(index, write_parts, parts);
    TRY(store_finish(table, parts));
    TRY(from_grand(table, status));
    TRY(store_run(table, WRITE_INFO, newest.position, size));
    return store_run(table, TRIM_LOG, newest.position - size / KEPT_SHARE - KEPT_LEAST, 0);
}

// Saves the replica, which must be up to date.
int checkpoint_save(Table* table) {
    grand_index_t* index = table->replica.index;
    grand_stats_t stats;
    TRY(from_grand(table, grand_stats_init(&stats, sizeof stats)));
    TRY(from_grand(table, grand_index_stats(index, &stats)));
    if (stats.size < stats.capacity / SPARSE) TRY(from_grand(table, grand_index_compact(index)));
    table->replica.busy = true;
    int code = replace(table, index, (int64_t)stats.size);
    table->replica.busy = false;
    // After an I/O error SQLite rolls the whole transaction back, and with it half a checkpoint.
    return code == SQLITE_ERROR ? SQLITE_IOERR : code;
}
