"""What can make two runs of one shard differ: the code, its libraries and the processor."""

import contextlib
import hashlib
import platform
import re
from functools import cache
from importlib import metadata
from pathlib import Path

import bsm_core
from bsm_core._for_pipeline import CORE_SOURCE

SOURCE = CORE_SOURCE.with_package(Path(__file__).parents[1])
_NOT_FOR_PLUGINS = {"Assessment", "Design", "DesignSettings", "design", "estimate"}
SHARD_CODE = [
    ("pipeline._run.worker", ""),
    ("pipeline._run.blocks", ""),
    ("pipeline._run.dask_worker", "pack"),
    ("pipeline._run.dask_worker", "unpack"),
    ("bsm_core._protocols", ""),  # a shard finds its protocol by name
    *(("bsm_core", name) for name in bsm_core.__all__ if name not in _NOT_FOR_PLUGINS),
]
"""The roots of all that a shard can run: the worker, the protocols, and what a plug-in may call."""


@cache
def physics_version() -> str:
    """Return a digest of the code that runs and packs a shard, and of the libraries under it."""
    libraries = [metadata.version(name) for name in ("numpy", "scipy", "numba")]
    parts = SOURCE.cached_digest(SHARD_CODE), libraries
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@cache
def processor_kind() -> str:
    """Return this processor's model, and the architecture for which the kernels are compiled."""
    from llvmlite import binding

    model = platform.machine()
    with contextlib.suppress(OSError):
        if found := re.search(r"^model name\s*: (.+)", Path("/proc/cpuinfo").read_text(), re.M):
            model = found[1].strip()
    return f"{model} ({binding.get_host_cpu_name()})"
