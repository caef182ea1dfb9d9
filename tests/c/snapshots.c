// Snapshots by path, by buffer and by callback.

#include <errno.h>

#include "check.h"

// A stream over memory that gives few bytes at a time, and fails at `limit`.
typedef struct {
    char bytes[1 << 16];
    size_t size, offset, limit;
} tape_t;

static int32_t write_tape(void* context, const void* bytes, size_t size) {
    tape_t* tape = context;
    if (tape->size + size > tape->limit) return 28;
    memcpy(tape->bytes + tape->size, bytes, size);
    tape->size += size;
    return 0;
}

static int32_t read_tape(void* context, void* buffer, size_t capacity, size_t* size) {
    tape_t* tape = context;
    *size = tape->size - tape->offset;
    if (*size > capacity) *size = capacity;
    if (*size > 77) *size = 77;
    memcpy(buffer, tape->bytes + tape->offset, *size);
    tape->offset += *size;
    return tape->offset > tape->limit ? 5 : 0;
}

static int32_t read_too_much(void* context, void* buffer, size_t capacity, size_t* size) {
    (void)context, (void)buffer;
    *size = capacity + 1;
    return 0;
}

static tape_t* recorded(void) {
    static tape_t tape;
    tape = (tape_t){.limit = sizeof tape.bytes};
    grand_index_t* index = filled_index();
    OK(grand_index_save_stream(index, write_tape, &tape));
    grand_index_free(index);
    return &tape;
}

TEST(a_snapshot_is_the_same_by_callback_path_and_buffer) {
    tape_t* tape = recorded();
    size_t saved = tape->size, size;
    grand_index_t *streamed, *filed;
    tape->size += 100;
    OK(grand_index_load_stream(read_tape, tape, NULL, &streamed));
    CHECK(tape->offset == saved);
    OK(grand_index_save(streamed, "snapshot-\xff.grand"));
    OK(grand_index_load("snapshot-\xff.grand", NULL, &filed));
    CHECK(remove("snapshot-\xff.grand") == 0);

    OK(grand_index_snapshot_size(filed, &size));
    char* buffer = malloc(size);
    FAILS(grand_index_save_buffer(filed, buffer, saved - 1, &size), GRAND_INVALID_ARGUMENT, "for this snapshot");
    OK(grand_index_save_buffer(filed, buffer, saved, &size));
    CHECK(size == saved && memcmp(buffer, tape->bytes, saved) == 0);
    free(buffer);
    grand_index_free(streamed);
    grand_index_free(filed);
}

TEST(the_header_is_read_alone) {
    tape_t* tape = recorded();
    grand_header_t* header;
    INIT(snapshot_info, info);
    INIT(options, options);
    OK(grand_header_read_stream(read_tape, tape, &header));
    OK(grand_header_info(header, &info));
    OK(grand_header_options(header, &options));
    CHECK(tape->offset < 500 && info.bytes == tape->size && info.size == ROWS && options.dim == DIM);
    CHECK(info.version == grand_snapshot_version());
    grand_header_free(header);
}

TEST(a_note_of_any_bytes_comes_back_from_the_header) {
    static char note[GRAND_MAX_NOTE + 1] = "log\0position";
    tape_t* tape = recorded();
    grand_index_t* index = filled_index();
    grand_header_t *none, *streamed, *filed;
    const void* lent;
    size_t size;
    INIT(save_options, save);
    OK(grand_header_read_stream(read_tape, tape, &none));
    OK(grand_header_note(none, &lent, &size));
    CHECK(size == 0);
    save.note = note;
    save.note_size = sizeof note;
    FAILS(grand_index_save_with(index, "noted.grand", &save), GRAND_LIMIT_EXCEEDED, "257 bytes");
    save.note_size = GRAND_MAX_NOTE;
    OK(grand_index_save_with(index, "noted.grand", &save));
    OK(grand_header_read("noted.grand", &filed));
    OK(grand_header_note(filed, &lent, &size));
    CHECK(size == GRAND_MAX_NOTE && memcmp(lent, note, size) == 0 && remove("noted.grand") == 0);
    save.note_size = 5;
    tape->size = tape->offset = 0;
    OK(grand_index_save_stream_with(index, write_tape, tape, &save));
    OK(grand_header_read_stream(read_tape, tape, &streamed));
    OK(grand_header_note(streamed, &lent, &size));
    CHECK(size == 5 && memcmp(lent, note, size) == 0);
    grand_header_free(none);
    grand_header_free(filed);
    grand_header_free(streamed);
    grand_index_free(index);
}

TEST(load_options_are_checked_and_applied) {
    tape_t* tape = recorded();
    grand_index_t* index;
    INIT(load_options, load);
    INIT(options, options);
    load.capacity = -2;
    FAILS(grand_index_load_buffer(tape->bytes, tape->size, &load, &index), GRAND_INVALID_ARGUMENT, "capacity is -2");
    load.capacity = 300;
    load.max_capacity = ROWS - 1;
    FAILS(grand_index_load_buffer(tape->bytes, tape->size, &load, &index), GRAND_FULL, "max_capacity");
    load.max_capacity = 400;
    OK(grand_index_load_buffer(tape->bytes, tape->size, &load, &index));
    OK(grand_index_options(index, &options));
    CHECK(options.capacity == 300 && options.max_capacity == 400);
    grand_index_free(index);
}

TEST(each_kind_of_bad_snapshot_has_its_status) {
    tape_t* tape = recorded();
    grand_index_t* index;
    FAILS(grand_index_load("no/such/file", NULL, &index), GRAND_IO, "no/such/file");
    CHECK(grand_last_errno() == ENOENT);
    FAILS(grand_index_load_buffer(rows, sizeof rows, NULL, &index), GRAND_NOT_A_SNAPSHOT, "");
    CHECK(grand_last_errno() == 0);
    FAILS(grand_index_load_buffer(tape->bytes, tape->size - 1, NULL, &index), GRAND_SNAPSHOT_TRUNCATED, "cut short");
    tape->bytes[tape->size / 2] ^= 1;
    FAILS(grand_index_load_buffer(tape->bytes, tape->size, NULL, &index), GRAND_SNAPSHOT_DAMAGED, "damaged");
    CHECK(index == NULL);
}

TEST(a_failing_callback_is_reported_with_its_code) {
    tape_t* tape = recorded();
    grand_index_t *index = filled_index(), *loaded;
    tape->limit = tape->size / 2;
    FAILS(grand_index_load_stream(read_tape, tape, NULL, &loaded), GRAND_IO, "the read callback returned 5");
    FAILS(grand_index_load_stream(read_too_much, NULL, NULL, &loaded), GRAND_IO, "claims");
    tape->size = 0;
    FAILS(grand_index_save_stream(index, write_tape, tape), GRAND_IO, "the write callback returned 28");
    CHECK(size_of(index) == ROWS);
    grand_index_free(index);
}
