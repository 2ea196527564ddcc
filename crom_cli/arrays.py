"""Array types shared by every layer."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# A NumPy array in a reduced component and a SciPy CSR array in a full-order one.
Matrix: TypeAlias = Any
