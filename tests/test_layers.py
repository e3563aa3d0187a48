"""Imports run downhill only, and every one is declared."""

import ast
import graphlib
import re
import subprocess
import sys
import tomllib
from importlib import metadata

from support import ROOT

FLOORS = [
    ["bsm_core._fields", "bsm_core._site", "bsm_core._settings", "bsm_core._scenario"],
    [
        f"bsm_core._{n}"
        for n in [
            "arrays",
            "simd",
            "noise",
            "cdl",
            "channels",
            "clutter",
            "flat_top",
            "codebooks",
            "waveforms",
            "budget",
        ]
    ],
    ["bsm_core._cfar", "bsm_core.theory", "bsm_core._paper", "bsm_core._air"],
    ["bsm_core._protocols"],
    [
        f"bsm_core._{n}"
        for n in [
            "tally",
            "scoring",
            "statistical",
            "shards",
            "review",
            "summary",
            "design_law",
            "design",
            "studies",
        ]
    ],
    ["bsm_core"],
    ["pipeline._files", "pipeline._plan"],
    ["pipeline._config"],
    ["pipeline._run"],
    ["pipeline._results"],
    ["pipeline._figures", "pipeline._pages", "pipeline._tracking"],
    ["pipeline._commands", "pipeline._api", "pipeline._cli", "pipeline"],
]
LEVEL = {name: level for level, names in enumerate(FLOORS) for name in names}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("bsm_core", "pipeline")
    for path in (ROOT / package).rglob("*.py")
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            inner = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in inner)


IMPORTS = {name: set(imported(path)) for name, path in MODULES.items()}


def level(module):
    return LEVEL[".".join(module.split(".")[:2])]


def libraries(package):
    tops = {
        name.split(".")[0]
        for m, names in IMPORTS.items()
        if m.startswith(package)
        for name in names
    }
    return tops - sys.stdlib_module_names - {"bsm_core", "pipeline"}


def test_no_import_runs_uphill_or_in_a_circle():
    ours = {module: names & MODULES.keys() for module, names in IMPORTS.items()}
    assert not [(m, name) for m, names in ours.items() for name in names if level(name) > level(m)]
    assert len(list(graphlib.TopologicalSorter(ours).static_order())) == len(MODULES)


def test_the_core_stands_alone_and_figures_never_simulate():
    assert libraries("bsm_core") == {"numpy", "scipy", "numba", "llvmlite"}
    drawn = {
        name
        for m, names in IMPORTS.items()
        if m.startswith(("pipeline._figures", "pipeline._pages"))
        for name in names
    }
    assert {name for name in drawn if name.startswith(("bsm_core", "pipeline._run"))} == {
        "bsm_core._fields"
    }


def test_protocols_never_reach_behind_the_air():
    for module, path in MODULES.items():
        if module.startswith("bsm_core._protocols"):
            nodes = [
                n
                for n in ast.walk(ast.parse(path.read_text("utf-8")))
                if isinstance(n, ast.Attribute)
            ]
            assert not [node.attr for node in nodes if re.match("_[a-z]", node.attr)]
            assert not IMPORTS[module] & {"bsm_core._channels", "bsm_core._air.medium"}


def test_every_import_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wanted = project["dependencies"] + project["optional-dependencies"]["slurm"]
    declared, providers = (
        {re.match(r"[\w-]+", x)[0].lower() for x in wanted},
        metadata.packages_distributions(),
    )
    for library in libraries(""):
        assert declared & {name.lower().replace("_", "-") for name in providers[library]}, library


def test_help_imports_nothing_heavy():
    code = "import sys; from pipeline._cli import main; main([]); assert 'numpy' not in sys.modules"
    assert "examples:" in subprocess.check_output([sys.executable, "-c", code], text=True)
