"""The bundled library. cffi releases the GIL around every call into it."""

from pathlib import Path
from typing import Any, TypeAlias

from ._abi import ffi

__all__ = ["CData", "ffi", "lib", "new_struct", "text"]

CData: TypeAlias = Any

lib: Any = ffi.dlopen(str(Path(__file__).with_name("libgrand.so")))


def new_struct(name: str) -> CData:
    """A `grand_<name>_t` with its defaults."""
    struct = ffi.new(f"grand_{name}_t *")
    getattr(lib, f"grand_{name}_init")(struct, ffi.sizeof(struct[0]))
    return struct


def text(chars: CData) -> str:
    """A copy of the library's text."""
    return str(ffi.string(chars), "utf-8", "replace")
