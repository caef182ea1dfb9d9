"""The type of every array in the kit."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
