"""The installed package, and the commands of the README and the docs as they are written."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from support import BIN, QUIET, ROOT, commit_all, copy_checkout, require

import bsm_core
import pipeline

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python|yaml)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def succeed(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"
    return done.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists()


def test_one_version_is_given_everywhere(bsm):
    cited = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))["version"]
    assert cited == bsm_core.__version__ == pipeline.__version__ == bsm("--version").out.split()[1]


def runnable(page):
    """Blocks marked `sh` or `python` run, and a `yaml` block that names its file is saved.

    Those that need a cluster, a ray tracer or a long wait are marked `shell` or `py` instead.
    """
    return BLOCK.findall(page.read_text("utf-8"))


def follow(page, folder, run_block):
    """Save the page's files, give each `sh` block to `run_block`, and then run its Python."""
    shutil.copytree(ROOT / "docs" / "examples", folder / "docs" / "examples")
    script = ""
    for kind, text in runnable(page):
        if kind == "yaml":
            file = Path(text.splitlines()[0].removeprefix("# "))
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(text, "utf-8")
        elif kind == "sh":
            run_block(text)
        else:
            script += text
    succeed(sys.executable, "-c", script)


README, *OTHER_PAGES = (page for page in PAGES if runnable(page))


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(README, marks=pytest.mark.slow),
        *(pytest.param(page, marks=pytest.mark.exhaustive) for page in OTHER_PAGES),
    ],
    ids=lambda page: page.name,
)
def test_commands_run_as_written(page, folder):
    environment = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}

    def in_a_shell(text):
        assert "did not take" not in succeed("bash", "-ec", f"exec 2>&1\n{text}", env=environment)

    follow(page, folder, in_a_shell)


@pytest.mark.slow
@pytest.mark.parametrize("page", OTHER_PAGES, ids=lambda page: page.name)
def test_commands_run_without_a_cluster(page, folder, bsm):
    """The quick version: in this process, and without starting Dask and MLflow for each command."""

    def in_this_process(text):
        for line in text.replace("\\\n", " ").splitlines():
            program, *words = shlex.split(line, comments=True)
            if program == "python":
                succeed(sys.executable, *words)
                continue
            if words[0] in ("run", "design"):
                words += [word for word in QUIET if word not in words]
            assert program == "bsm" and "did not take" not in bsm(*words).err

    follow(page, folder, in_this_process)


def tree(folder):
    return {
        path: path.stat().st_mtime_ns
        for path in folder.rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", pytest.param("git", marks=pytest.mark.exhaustive)])
def test_installed_package_works_from_any_folder(source, folder, tmp_path, monkeypatch):
    """Set BSM_TEST_PYTHON to try another interpreter."""
    require("git")
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
    checkout, venv, uv = copy_checkout(tmp_path / "checkout"), tmp_path / "venv", BIN / "uv"
    if source == "wheel":
        succeed(
            uv,
            "build",
            "-q",
            "--wheel",
            "--python",
            sys.executable,
            "-o",
            tmp_path / "dist",
            checkout,
        )
        (wanted,) = (tmp_path / "dist").glob("*.whl")
    else:
        commit_all(checkout)
        wanted = f"bsm @ git+{checkout.as_uri()}"
    succeed(os.environ.get("BSM_TEST_PYTHON", sys.executable), "-m", "venv", "--without-pip", venv)
    pins = "-c", ROOT / "requirements.txt"
    succeed(
        uv,
        "pip",
        "install",
        "-q",
        "--python",
        venv / "bin" / "python",
        *pins,
        wanted,
        cwd=tmp_path,
    )
    shutil.rmtree(checkout)
    (packages,) = venv.glob("lib/*/site-packages")
    assert all((packages / name / "py.typed").exists() for name in ("bsm_core", "pipeline"))
    assert (packages / f"bsm-{bsm_core.__version__}.dist-info").is_dir()

    before, bsm = tree(venv), venv / "bin" / "bsm"
    (folder / "pipeline.py").write_text("raise SystemExit('the user has a pipeline.py')")
    assert "Logged to MLflow" in succeed(
        bsm, "run", "channel=street_canyon", "sampling.trials=2e4", "output.dir=r"
    )
    assert "Locked SNR" in succeed(bsm, "design", "sampling.trials=2000", "tracking=none")
    succeed(bsm, "plot", "r", "-o", "site.pdf")
    assert (folder / "site_links.pdf").exists()

    study = shutil.copytree(ROOT / "docs" / "examples" / "study", tmp_path / "my study")
    outside = os.environ | {"PATH": f"{venv / 'bin'}{os.pathsep}{os.defpath}", "PYTHONPATH": ""}
    outside |= {"DVC_SITE_CACHE_DIR": str(tmp_path / "site"), "DVC_NO_ANALYTICS": "1"}
    for words in ["init", "--no-scm"], ["repro"]:
        succeed(BIN / "dvc", *words, cwd=study, env=outside)
    assert b"/MediaBox [ 0 0 252 " in (study / "time_to_lock.pdf").read_bytes()  # 3.5 inches
    dwells = pipeline.kept_trials(study / "outputs" / "fading").dwells.mean("trial")
    assert dwells.sel(protocol="checked") > dwells.sel(protocol="guided") + 16
    assert tree(venv) == before
