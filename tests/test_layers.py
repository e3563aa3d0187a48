"""Imports follow the architecture page's table, use only packages' exports, and are declared."""

import ast
import graphlib
import importlib
import re
import subprocess
import sys
import tomllib
from importlib import metadata

import pytest
from support import ROOT

from pipeline._run import SOURCE

LAYERS = re.findall(
    r"^\| `((?:bsm_core|pipeline)/\S*)` ",
    (ROOT / "docs" / "architecture.md").read_text("utf-8"),
    re.MULTILINE,
)
LEVEL = {
    re.sub(r"(/__init__)?\.py$|/$", "", path).replace("/", "."): n for n, path in enumerate(LAYERS)
}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("bsm_core", "pipeline")
    for path in (ROOT / package).rglob("*.py")
}


def exports(package):
    """The package's `__all__` or, without one, the names that it imports."""
    nodes = ast.walk(ast.parse(MODULES[package].read_text("utf-8")))
    listed = [x.name for node in nodes if isinstance(node, ast.ImportFrom) for x in node.names]
    return getattr(importlib.import_module(package), "__all__", listed)


EXPORTS = {name: exports(name) for name, path in MODULES.items() if path.name == "__init__.py"}


def imported(source):
    """The modules that the source imports. A name that a package exports counts as the package."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                named = alias.name in EXPORTS.get(node.module, ()) and "." in node.module
                yield inner if inner in MODULES and not named else node.module


IMPORTS = {name: set(imported(path.read_text("utf-8"))) for name, path in MODULES.items()}


def level(module):
    return LEVEL[".".join(module.split(".")[:2])]


def bypassed_package(importer, module):
    """The package whose inner `module` is imported from outside it, if any."""
    parts = module.split(".")
    folders = (".".join(parts[:depth]) for depth in range(2, len(parts)))
    return next((f for f in folders if not f"{importer}.".startswith(f"{f}.")), None)


def libraries(package):
    tops = {
        name.split(".")[0]
        for m, names in IMPORTS.items()
        if m.startswith(package)
        for name in names
    }
    return tops - sys.stdlib_module_names - {"bsm_core", "pipeline"}


def test_the_table_of_layers_is_the_folder_tree():
    assert LEVEL.keys() == {".".join(module.split(".")[:2]) for module in MODULES}


def test_no_import_is_circular_or_from_a_later_layer():
    ours = {module: names & MODULES.keys() for module, names in IMPORTS.items()}
    assert not [(m, name) for m, names in ours.items() for name in names if level(name) > level(m)]
    inward = {m: {n for n in names if not f"{m}.".startswith(f"{n}.")} for m, names in ours.items()}
    assert len(list(graphlib.TopologicalSorter(inward).static_order())) == len(MODULES)


def test_no_import_reaches_into_another_package():
    assert not [
        (module, name)
        for module, names in IMPORTS.items()
        for name in names & MODULES.keys()
        if bypassed_package(module, name)
    ]


@pytest.mark.parametrize(
    ("line", "package"),
    [
        ("from bsm_core._radio import link_budget", None),
        ("from bsm_core._radio.budget import link_budget", "bsm_core._radio"),
        ("from bsm_core._radio import budget", "bsm_core._radio"),
        ("import pipeline._run.store", "pipeline._run"),
    ],
)
def test_an_import_that_reaches_into_a_package_is_noticed(line, package):
    assert [bypassed_package("pipeline._api", module) for module in imported(line)] == [package]


@pytest.mark.parametrize("package", EXPORTS)
def test_a_package_says_its_job_and_has_what_it_exports(package):
    module = importlib.import_module(package)
    assert module.__doc__ and all(hasattr(module, name) for name in EXPORTS[package])


def test_the_core_stands_alone():
    assert libraries("bsm_core") == {"numpy", "scipy", "numba", "llvmlite"}


def test_the_pipeline_takes_private_names_through_one_module_that_lists_just_those():
    seam, taken = "bsm_core._for_pipeline", set()
    for module, path in MODULES.items():
        if module.startswith("pipeline"):
            assert {x for x in IMPORTS[module] if x.startswith("bsm_core._")} <= {seam}, module
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                if isinstance(node, ast.ImportFrom) and node.module == seam:
                    taken |= {alias.name for alias in node.names}
    assert taken == set(exports(seam)) and len(taken) <= 40


@pytest.mark.slow
def test_figures_and_tables_never_simulate(folder):
    result = ROOT / "tests" / "fixtures" / "format_2_release_3" / "sweep"
    code = f"""
import sys
from pipeline._cli import main
assert main(["plot", {str(result)!r}, "-o", "a.png"]) == main(["table", {str(result)!r}]) == 0
assert not [name for name in sys.modules if name.startswith(("pipeline._run.", "distributed"))]
"""
    subprocess.run([sys.executable, "-c", code], check=True)
    drawing = [(x, "") for x in ("pipeline._figures", "pipeline._paper", "pipeline._results")]
    used = {name for _, name in SOURCE.used_by(drawing)}
    assert not used & {"run_shard", "run_points", "DesignSearch"}


def test_protocols_never_reach_behind_the_air():
    for module, path in MODULES.items():
        if module.startswith("bsm_core._protocols"):
            nodes = [
                n
                for n in ast.walk(ast.parse(path.read_text("utf-8")))
                if isinstance(n, ast.Attribute)
            ]
            others = [node for node in nodes if getattr(node.value, "id", "") != "self"]
            assert not [node.attr for node in others if re.match("_[a-z]", node.attr)]
            assert "bsm_core._channel" not in IMPORTS[module]
            assert "Medium" not in path.read_text("utf-8")


def test_every_import_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    wanted = project["dependencies"] + extras["slurm"] + extras["recordings"]
    declared, providers = (
        {re.match(r"[\w-]+", x)[0].lower() for x in wanted},
        metadata.packages_distributions(),
    )
    for library in libraries(""):
        assert declared & {name.lower().replace("_", "-") for name in providers[library]}, library


def test_help_imports_nothing_heavy():
    code = "import sys; from pipeline._cli import main; main([]); assert 'numpy' not in sys.modules"
    assert "examples:" in subprocess.check_output([sys.executable, "-c", code], text=True)


def test_no_lazy_export_is_hidden_by_a_file_of_its_name():
    for package in (name for name in EXPORTS if name.startswith("pipeline.")):
        for node in ast.walk(ast.parse(MODULES[package].read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module != package:
                assert not {f"{package}.{alias.name}" for alias in node.names} & MODULES.keys()
