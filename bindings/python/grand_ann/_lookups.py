"""Looking up many ids a run at a time, so that signal handlers run between the runs."""

import re
from collections.abc import Callable

from ._errors import failure
from ._inputs import INT64S, Ids
from ._native import CData, ffi

# Mapped rows may each need a read of the disk.
_RUN = 4096


def look_up(call: Callable[..., int], function: CData, ids: Ids, out: CData, stride: int) -> None:
    """Has `call` call a C function that writes `stride` items of `out` for each id."""
    c_ids = ffi.from_buffer(INT64S, ids)
    # A closed index refuses an empty batch too.
    for first in range(0, ids.size or 1, _RUN):
        if status := call(function, c_ids + first, min(_RUN, ids.size - first), out + first * stride):
            raise _counted_from(first, failure(status))


def _counted_from(first: int, error: Exception) -> Exception:
    """The error of one run, naming its row in the whole batch."""
    error.args = (re.sub(r"(?<=^row )\d+", lambda row: str(first + int(row[0])), error.args[0]), *error.args[1:])
    return error
