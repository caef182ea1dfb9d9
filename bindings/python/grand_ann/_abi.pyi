# The build generates this module from grand.h.
from typing import Any

ffi: Any
