"""What can make two runs of one shard differ: the code, its libraries and the processor."""

import contextlib
import hashlib
import importlib
import platform
import re
from collections.abc import Iterable
from functools import cache
from importlib import metadata
from pathlib import Path

_ON_WORKERS = ("blocks.py", "worker.py")


@cache
def physics_version() -> str:
    """Return a digest of `bsm_core`'s source, and of the libraries that shape its numbers."""
    root = Path(str(importlib.import_module("bsm_core").__file__)).parent
    libraries = repr([metadata.version(x) for x in ("numpy", "scipy", "numba")])
    return _digest(libraries, root, sorted(root.rglob("*.py")))


@cache
def code_version() -> str:
    """Return a digest of the physics, and of the files in which driver and workers must agree."""
    here = Path(__file__).parent
    return _digest(physics_version(), here, (here / name for name in _ON_WORKERS))


def _digest(start: str, root: Path, files: Iterable[Path]) -> str:
    """Return a hash of `start` and of the files' names and contents, whatever their line ends."""
    digest = hashlib.sha256(start.encode())
    for path in files:
        digest.update(path.relative_to(root).as_posix().encode())
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


@cache
def processor_kind() -> str:
    """Return this processor's model, and the architecture for which the kernels are compiled."""
    from llvmlite import binding

    model = platform.machine()
    with contextlib.suppress(OSError):
        if found := re.search(r"^model name\s*: (.+)", Path("/proc/cpuinfo").read_text(), re.M):
            model = found[1].strip()
    return f"{model} ({binding.get_host_cpu_name()})"
