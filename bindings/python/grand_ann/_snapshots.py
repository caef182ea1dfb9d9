"""Snapshots to and from paths, files and bytes."""

import os
from dataclasses import dataclass
from typing import TypeAlias, cast

from ._callbacks import Readable, Writable, read_callback, write_callback
from ._errors import InvalidInputError, check
from ._inputs import integer
from ._native import CData, ffi, lib, new_struct
from ._options import MOST_THREADS, Options, parse, read_options
from ._reports import record
from ._search import lend_bytes

Path: TypeAlias = str | os.PathLike[str]
Bytes: TypeAlias = bytes | bytearray | memoryview
Source: TypeAlias = Path | Readable | Bytes


@dataclass(frozen=True)
class SnapshotInfo:
    """What a snapshot holds."""

    version: int
    """The version of its format."""
    bytes: int
    """Its whole length."""
    size: int
    """Live vectors."""
    pending_deletes: int
    options: Options
    """The device and the threads are not saved, and have their defaults."""


def _c_path(path: Path) -> bytes:
    encoded = os.fsencode(path)
    if b"\0" in encoded:
        raise InvalidInputError(f"the path {path!r} holds a NUL character")
    return encoded


def save(index: CData, target: Path | Writable) -> None:
    """Saves a handle."""
    if isinstance(target, str | os.PathLike):
        check(lib.grand_index_save(index, _c_path(target)))
    elif hasattr(target, "write"):
        callback = write_callback(target)
        callback.check(lib.grand_index_save_stream(index, callback.pointer, ffi.NULL))
    else:
        raise InvalidInputError(f"cannot save to a {type(target).__name__}; give a path or a binary file")


def _read(function: str, source: Source, *rest: CData) -> None:
    """Calls the one of a C function's three forms that suits the source."""
    if isinstance(source, str | os.PathLike):
        check(getattr(lib, function)(_c_path(source), *rest))
    elif hasattr(source, "read"):
        callback = read_callback(cast(Readable, source))
        callback.check(getattr(lib, f"{function}_stream")(callback.pointer, ffi.NULL, *rest))
    else:
        data = lend_bytes("the source, which is no path or file,", source)
        check(getattr(lib, f"{function}_buffer")(data, len(data), *rest))


def load(source: Source, device: str, threads: int, capacity: int | None, max_capacity: int | None) -> CData:
    """A new handle, which the caller must free."""
    options, index = new_struct("load_options"), ffi.new("grand_index_t **")
    options.device, options.threads = parse("device", device), integer("threads", threads, most=MOST_THREADS)
    if capacity is not None:
        options.capacity = integer("capacity", capacity)
    if max_capacity is not None:
        options.max_capacity = integer("max_capacity", max_capacity)
    _read("grand_index_load", source, options, index)
    return index[0]


def snapshot_info(source: Source) -> SnapshotInfo:
    """Reads only the header of a snapshot: from a path, a binary file, or bytes that it starts with."""
    made, info = ffi.new("grand_header_t **"), new_struct("snapshot_info")
    _read("grand_header_read", source, made)
    with ffi.gc(made[0], lib.grand_header_free) as header:
        check(lib.grand_header_info(header, info))
        return record(SnapshotInfo, info, options=read_options(lib.grand_header_options, header))
