"""How hot loops are compiled and cached."""

import re
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from (ofmf_core[\w.]*) import (\([^)]*|.*)", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compiles on first use. Division by zero and NaN behave as in NumPy."""
    return _cached(function)


def reduction(function: Function) -> Function:
    """A kernel whose sums may be regrouped, so that they run in vector registers."""
    return _cached(function, fastmath={"reassoc", "contract"})


def entry(function: Function) -> Function:
    """A kernel that allocates nothing, and so counts no references."""
    return _cached(function, _nrt=False)


def part(function: Function) -> Function:
    """Like `entry`, but only kernels can call it, which makes it quicker to compile."""
    return _compiled(function, _nrt=False, no_cpython_wrapper=True)


def inlined(function: Function) -> Function:
    """A part that is merged into its callers, for what runs once for every value."""
    return _compiled(function, _nrt=False, no_cpython_wrapper=True, forceinline=True)


def _cached(function: Function, **options: Any) -> Function:
    function.__qualname__ += f"_{_fingerprint(function.__module__):08x}"
    try:
        return _compiled(function, cache=True, **options)
    except RuntimeError:  # nowhere to write a cache
        return _compiled(function, **options)


def _compiled(function: Function, **options: Any) -> Function:
    compiler = numba.njit(error_model="numpy", no_cfunc_wrapper=True, **options)
    return cast(Function, compiler(function))


@cache
def _fingerprint(module: str) -> int:
    """A checksum of a module and of all that it imports from this package.

    Numba's cache notices a change to a kernel's own file, but not to the files that it calls into.
    """
    reached, waiting = set(), {module}
    while waiting:
        reached |= waiting
        waiting = {name for each in waiting for name in _imports(each)} - reached
    return zlib.crc32("".join(_source(name) for name in sorted(reached)).encode())


@cache
def _imports(module: str) -> list[str]:
    """Whatever the module's imports could name. A whole package stands for its files."""
    found = []
    for package, names in _IMPORT.findall(_source(module)):
        found.append(package)
        for name in re.findall(r"\b[a-z]\w*", names):
            files = _ROOT.joinpath(*package.split("."), name).glob("*.py")
            found += [f"{package}.{name}", *(f"{package}.{name}.{file.stem}" for file in files)]
    return found


@cache
def _source(module: str) -> str:
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    return path.read_text(encoding="utf-8") if path.is_file() else ""
