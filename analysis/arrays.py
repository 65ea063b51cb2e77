"""Short names for the array types in use."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bytes = NDArray[np.uint8]
Words = NDArray[np.uint16]
Flags = NDArray[np.bool_]
Numbers = NDArray[Any]
"""Real, or complex where a derivative is taken by a complex step."""
