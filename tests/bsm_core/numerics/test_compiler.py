"""The kernels' cache never costs a result. These also fail if numba's private names change."""

import errno
import os
import sys
import types

import numpy as np
import pytest
from numba.core.errors import TypingError

from bsm_core._numerics import CORE_SOURCE, compiler, digests

SOURCE = """
import numpy as np
from bsm_core._numerics import kernel, view_from, peek
from some_constants import FACTOR

@kernel
def double(x):
    return FACTOR * x

@kernel
def third(values):
    return peek(view_from(values, 1), 1)

@kernel
def allocating():
    return np.zeros(3)
"""


@pytest.fixture
def imported(tmp_path, monkeypatch):
    """Imports the kernels above anew, as another process would, with their cache in `cache`."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))

    def load(kernels=SOURCE, constants="FACTOR = 2"):
        for name, text in ("some_constants", constants), ("some_kernels", kernels):
            (tmp_path / f"{name}.py").write_text(text)
            monkeypatch.setitem(CORE_SOURCE.texts, name, text.encode())
            monkeypatch.setitem(sys.modules, name, module := types.ModuleType(name))
            exec(compile(text, tmp_path / f"{name}.py", "exec"), vars(module))
        return module

    return load


def comes_from_the_cache(module, value=21):
    assert module.double(value) == 2 * value
    return bool(module.double.stats.cache_hits)


@pytest.mark.parametrize(("files", "kept"), [("*.nbi", 0), ("*.nbi", 40), ("*.nbc", 0)])
def test_a_damaged_cache_is_compiled_again_and_mended(imported, tmp_path, files, kept):
    assert not comes_from_the_cache(imported()) and comes_from_the_cache(imported())
    (file,) = (tmp_path / "cache").rglob(files)
    file.write_bytes(file.read_bytes()[:kept])
    assert not comes_from_the_cache(imported()) and comes_from_the_cache(imported())


@pytest.mark.parametrize("damage", [b"", b"\xff", b"0123456789abcdef 0123456789abcdef"])
def test_a_damaged_digest_is_worked_out_again(imported, tmp_path, damage):
    assert not comes_from_the_cache(imported())
    (file,) = (tmp_path / "cache").rglob("*.digest")
    file.write_bytes(damage)
    assert comes_from_the_cache(imported())


def test_swapped_files_are_not_run(imported, tmp_path):
    module = imported()
    module.double(1), module.double(1.5)
    first, second = (tmp_path / "cache").rglob("*.nbc")
    contents = first.read_bytes(), second.read_bytes()
    second.write_bytes(contents[0]), first.write_bytes(contents[1])
    assert not comes_from_the_cache(imported(), 0.25)


def test_a_comment_keeps_the_machine_code_and_a_constant_elsewhere_does_not(imported):
    assert not comes_from_the_cache(imported())
    commented = SOURCE.replace("    return FACTOR", "    # twice\n    return  FACTOR")
    assert comes_from_the_cache(imported(f"# on another line\n{commented}"))
    assert imported(constants="FACTOR = 3").double(21) == 63


def test_processors_share_no_file(imported, monkeypatch):
    assert not comes_from_the_cache(imported())
    monkeypatch.setattr(compiler.binding, "get_host_cpu_name", lambda: "abacus")
    assert not comes_from_the_cache(imported())
    monkeypatch.setattr(compiler.binding, "get_host_cpu_features", compiler.binding.FeatureMap)
    assert not comes_from_the_cache(imported())


def test_a_full_disk_costs_no_result(imported, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", refuse)
    assert not comes_from_the_cache(imported()) and not comes_from_the_cache(imported())


def test_a_folder_that_cannot_be_written_is_passed_over(imported, tmp_path, monkeypatch):
    monkeypatch.setattr(digests, "__file__", str(tmp_path / "package" / "digests.py"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    for name in "cache", "package", "home":
        (tmp_path / name).touch()
    assert imported().double.stats.cache_path is None and not comes_from_the_cache(imported())
    (tmp_path / "home").unlink()
    assert imported().double.stats.cache_path.startswith(str(tmp_path / "home"))


def test_numba_still_has_the_private_names_that_the_kernels_use(imported):
    """They are `_getvalue` in `view_from`, and the option `_nrt`, which forbids allocation."""
    assert imported().third(np.arange(4.0)) == 2
    with pytest.raises(TypingError):
        imported().allocating()
