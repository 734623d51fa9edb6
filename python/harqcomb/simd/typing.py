"""Names for annotations."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Lanes: TypeAlias = Any  # a vector inside a kernel
Pointer: TypeAlias = Any  # memory from `scratch`
Bits: TypeAlias = NDArray[np.uint8]  # one bit an element
Bytes: TypeAlias = NDArray[np.uint8]
Mask: TypeAlias = NDArray[np.bool_]
Integers: TypeAlias = NDArray[np.integer[Any]]
Floats: TypeAlias = NDArray[np.floating[Any]]
Complex: TypeAlias = NDArray[np.complexfloating[Any, Any]]
