"""Array types, and the compiler for loops over them."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Records = NDArray[Any]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Compile with numba on first use, keeping the function's signature for the type checker.

    Each new set of argument types compiles it again, for seconds, so never pass an int where a float is meant.
    """
    import numba  # Here, so that the types above cost no compiler at import.

    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No writable folder for the cache, as in a read-only container.
        return cast(_Function, numba.njit(**options)(function))
