"""Statuses as exceptions."""

import os
from functools import cache, partial
from typing import Any

from ._native import lib, text


class GrandError(Exception):
    """Any failure.

    `status` is the name of the C status without its prefix, such as "DUPLICATE_ID". `applied` is how many rows a write
    applied before it stopped; a refused write applied none.
    """

    def __init__(self, message: str, status: str = "INVALID_ARGUMENT", applied: int = 0) -> None:
        super().__init__(message)
        self.status = status
        self.applied = applied

    def __str__(self) -> str:
        # KeyError would put the message in quotes.
        return str(self.args[0])


class InvalidInputError(GrandError, ValueError):
    """A bad argument, option, vector or id."""


class NotFoundError(GrandError, KeyError):
    """An id is not in the index."""


class DeviceError(GrandError):
    """The GPU cannot be used, or failed."""


class CancelledError(GrandError):
    """A `progress` or `stop` function, or a timeout, stopped the call."""


class StorageError(GrandError, OSError):
    """A file could not be read or written.

    If the operating system said why, `errno` is set, and the error is also of Python's class for that number, such as
    `FileNotFoundError`.
    """

    def __new__(cls, *arguments: Any, errno: int | None = None, **_others: Any) -> "StorageError":
        classes: tuple[Any, Any] = cls, type(OSError(errno, ""))
        return OSError.__new__(_also(*classes), *arguments)

    def __init__(self, *arguments: Any, errno: int | None = None, **others: Any) -> None:
        super().__init__(*arguments, **others)
        self.errno, self.strerror = errno, os.strerror(errno) if errno else None

    def __reduce__(self) -> tuple[Any, ...]:
        # A class of `_also` has no name to be found by.
        named = getattr(type(self), "_named", type(self))
        return partial(named, errno=self.errno), self.args, vars(self)


@cache
def _also(named: type[StorageError], builtin: type[OSError]) -> type[StorageError]:
    if issubclass(named, builtin):
        return named
    return type(named.__name__, (named, builtin), {"__module__": named.__module__, "_named": named})


class SnapshotError(GrandError):
    """The bytes are not a snapshot, or one that is cut, damaged or from a later release."""


_CLASSES: dict[str, type[GrandError]] = {
    "INVALID_ARGUMENT": InvalidInputError,
    "INVALID_VECTOR": InvalidInputError,
    "DUPLICATE_ID": InvalidInputError,
    "LIMIT_EXCEEDED": InvalidInputError,
    "SIZE_OVERFLOW": InvalidInputError,
    "NOT_FOUND": NotFoundError,
    "DEVICE_UNAVAILABLE": DeviceError,
    "DEVICE_FAULT": DeviceError,
    "CANCELLED": CancelledError,
    "NOT_A_SNAPSHOT": SnapshotError,
    "SNAPSHOT_TRUNCATED": SnapshotError,
    "SNAPSHOT_DAMAGED": SnapshotError,
    "SNAPSHOT_TOO_NEW": SnapshotError,
}


def failure(status: int, applied: int = 0) -> GrandError:
    """The exception for the call that has just failed on this thread."""
    if status == lib.GRAND_NULL_POINTER:
        # The only null that this package passes is a closed handle.
        return InvalidInputError("the index or iterator is closed")
    message, name = text(lib.grand_last_error()), text(lib.grand_status_name(status)).removeprefix("GRAND_")
    if status == lib.GRAND_IO:
        return StorageError(message, name, applied, errno=lib.grand_last_errno() or None)
    return _CLASSES.get(name, GrandError)(message, name, applied)


def check(status: int) -> None:
    """Raises unless a call succeeded."""
    if status:
        raise failure(status)
