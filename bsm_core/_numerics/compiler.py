"""The compiler settings of the kernels, and their cache on disk.

numba's own cache misses an edit to a helper or a constant in another file, compiles again after an
edit to a comment, gives the machine code of every kind of processor the same file names, and fails
on a damaged file. So a kernel's files are named for a digest of its code and of the processor, and
a cache that cannot be used only costs a compilation.
"""

import contextlib
import hashlib
import platform
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core.caching import FunctionCache, IndexDataCacheFile

from bsm_core._numerics.digests import CORE_SOURCE, cache_folders

Compiled = Callable[..., Any]

# Fusing multiply and add is the only liberty taken with rounding. The kernels allocate nothing,
# so reference counting is off.
_OPTIONS = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True, "_nrt": False}


def inline(function: Compiled) -> Compiled:
    """Return `function` as a helper that is compiled into the kernels that call it."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)  # type: ignore[no-any-return]


def kernel(function: Compiled) -> Compiled:
    """Return `function` compiled on its first call, and cached on disk if a folder is writable."""
    compiled = numba.njit(**_OPTIONS)(function)
    if (disk_cache := _writable_cache(function)) is not None:
        compiled._cache = disk_cache  # numba has no public way to choose a function's cache
    return compiled  # type: ignore[no-any-return]


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """numba's cache of one function, in which a file that cannot be used counts as missing."""

    def __init__(self, function: Compiled, folder: Path) -> None:
        super().__init__(function)
        self._function, self._folder = function, folder

    def load_overload(self, argument_types: Any, context: Any) -> Any:
        """Return the cached machine code for these argument types, or None to have it compiled."""
        # Named only now, so that importing a kernel that is never called costs no digest.
        self._cache_file = IndexDataCacheFile(str(self._folder), _file_name(self._function), None)
        try:
            found = super().load_overload(argument_types, context)
        except Exception:  # unpickling a damaged file can raise nearly anything
            with contextlib.suppress(OSError):
                self.flush()
            return None
        # Two processes that save different argument types at once can swap their files.
        return found if found and found.signature.args == argument_types else None

    def save_overload(self, argument_types: Any, result: Any) -> None:
        """Save newly compiled machine code, if the disk takes it."""
        with contextlib.suppress(Exception):
            super().save_overload(argument_types, result)


def _writable_cache(function: Compiled) -> _OptionalCache | None:
    """Return the function's cache in the first folder that can be written, or None."""
    configured = numba.config.CACHE_DIR
    try:
        for folder in cache_folders():
            with contextlib.suppress(OSError, RuntimeError):
                numba.config.CACHE_DIR = str(folder)
                found = _OptionalCache(function, folder)
                if found.cache_path.startswith(numba.config.CACHE_DIR):  # else numba fell back
                    return found
    finally:
        numba.config.CACHE_DIR = configured
    return None


def _file_name(function: Compiled) -> str:
    """Return the kernel's name, with a digest of all that decides its machine code."""
    code = CORE_SOURCE.cached_digest([(function.__module__, function.__qualname__)])
    target = numba.__version__, sys.implementation.cache_tag, _processor()
    return f"{function.__name__}-{hashlib.sha256(repr((code, target)).encode()).hexdigest()[:16]}"


def _processor() -> list[str | None]:
    """Return the system, the processor and the instruction sets for which numba compiles."""
    found = [platform.system(), platform.machine(), binding.get_host_cpu_name()]
    with contextlib.suppress(RuntimeError):  # LLVM cannot tell on every system
        found.append(binding.get_host_cpu_features().flatten())
    return [*found, numba.config.CPU_NAME, numba.config.CPU_FEATURES]
