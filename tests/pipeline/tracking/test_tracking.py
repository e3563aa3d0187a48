"""MLflow: the local database, a real server that goes away, and its pages in a browser."""

import contextlib
import http.client
import http.server
import itertools
import os
import re
import shutil
import signal
import socket
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest
from mlflow import MlflowClient
from support import (
    BIN,
    FIXTURES,
    QUIET,
    assert_same_bits,
    call,
    commit_all,
    free_port,
    is_gone,
    listens,
    load,
    require,
    started,
    wait_for,
)

from pipeline._cli import main
from pipeline._tracking import backend

SWEEP = (
    "run",
    "-m",
    "channel.kappa_db=0,5,10",
    "model=theory,geometric",
    "sampling.trials=2000",
    "cluster=serial",
)
UNDRAWN = "cluster=serial", "output.pictures=false"
FILES = {"result.nc", "result.csv", "result.png", "config.yaml", "run.json"}


@pytest.fixture
def pauses(monkeypatch):
    """The seconds of each pause before a call is repeated. None of them is waited out."""
    asked = []
    monkeypatch.setattr(backend, "time", SimpleNamespace(sleep=asked.append))
    return asked


def runs(client, experiment="bsm"):
    found = client.search_runs([client.get_experiment_by_name(experiment).experiment_id])
    parents = [run for run in found if "mlflow.parentRunId" not in run.data.tags]
    return parents, {run.info.run_name: run for run in found if run not in parents}


@pytest.mark.slow
def test_two_runs_at_once_then_a_move(folder, tmp_path):
    Path("notes.txt").write_text("a project")
    commit_all(folder)
    with (
        started(BIN / "bsm", *SWEEP, UNDRAWN[1], log="a") as first,
        started(BIN / "bsm", *SWEEP, UNDRAWN[1], log="b") as second,
    ):
        assert (first.wait(200), second.wait(200)) == (0, 0)
    assert all("Logged to MLflow" in Path(log).read_text() for log in "ab")
    assert len(list(Path("outputs").glob("2*/result.nc"))) == 2

    moved = folder.rename(tmp_path / "moved")
    assert "Logged" in call("design", "sampling.trials=64", *UNDRAWN, cwd=moved).stdout
    client = MlflowClient(f"sqlite:///{moved}/outputs/mlflow.db")
    (design, *sweeps), children = runs(client)
    assert design.data.metrics["theory.beams"] == 28 and (len(sweeps), len(children)) == (2, 6)
    assert {a.path for a in client.list_artifacts(sweeps[0].info.run_id)} == FILES - {"result.png"}
    child = children["4 kappa_db=5 geometric"].data
    point = load(next((moved / "outputs").glob("*sweep"))).sel(kappa_db=5, model="geometric")
    assert all(
        child.metrics[name] == point[name]
        for name in ("p_e2e", "p_e2e_low", "p_e2e_high", "trials")
    )
    assert (child.params["channel.kappa_db"], child.params["array.bs_elements"]) == ("5", "32")
    assert re.fullmatch("[0-9a-f]{40}", child.tags["mlflow.source.git.commit"])
    assert child.tags["version.bsm"] and child.metrics["log10_p_e2e"] < 0


class Server:
    """A real one, which the tests share, since it is slow to start."""

    def __init__(self, home):
        self.home, self.port, self.stack = home, free_port(), contextlib.ExitStack()
        self.uri = f"http://127.0.0.1:{self.port}"

    def start(self):
        command = [sys.executable, "-m", "mlflow", "server", "--host", "127.0.0.1"]
        command += ["--port", str(self.port), "--workers", "1"]
        command += ["--backend-store-uri", f"sqlite:///{self.home}/mlflow.db"]
        environment = os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
        log = self.home / "server.log"
        self.stack.enter_context(started(*command, log=log, cwd=self.home, env=environment))
        wait_for(lambda: listens(self.port), "MLflow")

    def kill(self):
        self.stack.close()
        wait_for(lambda: not listens(self.port), "MLflow to stop")


@pytest.fixture(scope="module")
def server(tmp_path_factory, empty_database):
    shared = Server(tmp_path_factory.mktemp("server"))
    shutil.copy(empty_database, shared.home / "mlflow.db")
    with shared.stack:
        shared.start()
        yield shared


@pytest.mark.slow
@pytest.mark.parametrize("what", ["proxy", pytest.param("server", marks=pytest.mark.exhaustive)])
def test_a_server_that_stops_midway_loses_nothing(bsm, server, pauses, monkeypatch, what):
    log_batch, calls = MlflowClient.log_batch, itertools.count(1)
    proxy, uri, stop = contextlib.ExitStack(), server.uri, server.kill
    if what == "proxy":  # which saves starting the server again
        address, _ = proxy.enter_context(gateway(server.port, lambda *_: None))
        uri, stop = f"http://{address}", proxy.close

    def dying(*arguments):
        if next(calls) == 5:
            stop()
        log_batch(*arguments)

    words = "-m", "link.snr_db=range(-30,-22)", "model=theory", "cluster=serial", "output.dir=r"
    with monkeypatch.context() as patch:
        patch.setattr(MlflowClient, "log_batch", dying)
        patch.setenv("MLFLOW_TRACKING_URI", uri)
        said = bsm("run", *words, f"tracking.experiment={what}").err
    if what == "server":
        server.start()
    assert "To log them later: bsm log r" in said and sum(pauses) == 8
    assert load("r").p_e2e.notnull().all() and not Path("outputs/mlflow.db").exists()

    client = MlflowClient(server.uri)
    assert 0 < len(runs(client, what)[1]) < 8
    for _ in range(2):
        assert f"{server.uri}/#/experiments/" in bsm("log", "r", "--uri", server.uri).out
    (parent,), children = runs(client, what)
    everything = client.search_runs([parent.info.experiment_id])
    assert (len(children), len(everything)) == (8, 9)
    assert {run.info.status for run in everything} == {"FINISHED"}
    assert all(
        len(client.get_metric_history(c.info.run_id, "p_e2e")) == 1 for c in children.values()
    )
    assert len(client.list_artifacts(parent.info.run_id)) == len(FILES)


@contextlib.contextmanager
def gateway(port, trouble):
    """A proxy of the server. `trouble(number, path)` may give a status and headers in its place.

    A 502 is given after the server has carried the request out. With a `Content-Type` among the
    headers, the body is a gateway's JSON.
    """
    seen = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def relay(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            seen.append((self.path, self.headers.get("Authorization")))
            status, headers = trouble(len(seen), self.path) or (None, {})
            content = b'{"message": "Ask the admin"}' if "Content-Type" in headers else b""
            if status in (None, 502) and port:
                with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port)) as onward:
                    kind = {"Content-Type": self.headers.get("Content-Type", "")}
                    onward.request(self.command, self.path, body, kind)
                    answer = onward.getresponse()
                    status, content = status or answer.status, answer.read()
            self.send_response(status)
            for name, value in (headers | {"Content-Length": len(content)}).items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(content)

        do_GET = do_POST = do_PUT = relay

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as proxy:
        threading.Thread(target=proxy.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"127.0.0.1:{proxy.server_port}", seen
        finally:
            proxy.shutdown()


@pytest.mark.slow
def test_a_busy_server_is_waited_for_and_no_password_is_kept(bsm, tmp_path, pauses, server):
    hit = set()
    faults = {
        "runs/log-batch": (429, {}),
        "runs/update": (503, {"Retry-After": 1}),
        "runs/create": (502, {}),
        "result.nc": (429, {"Retry-After": 7}),
        "result.csv": (522, {}),
    }

    def once_each(_, path):
        for end in faults.keys() - hit:
            if path.endswith(end):
                hit.add(end)
                return faults[end]

    with gateway(server.port, once_each) as (address, seen):
        said = bsm(*SWEEP, f"tracking.uri=http://ann:hunter2@{address}", "output.dir=r")
        assert "Logged" in said.out and hit == faults.keys()
        assert sorted(pauses) == [0.5, 0.5, 0.5, 1, 7]
        assert {login for *_, login in seen} == {"Basic YW5uOmh1bnRlcjI="}
        client = MlflowClient(server.uri)
        (parent,), children = runs(client)
        assert len(client.search_runs([parent.info.experiment_id])) == 7
        assert {run.info.status for run in (parent, *children.values())} == {"FINISHED"}
        assert len(client.list_artifacts(parent.info.run_id)) == len(FILES)
    assert "hunter2" not in said.out + said.err
    files = *tmp_path.rglob("*"), *server.home.rglob("*")
    assert not [f for f in files if f.is_file() and b"hunter2" in f.read_bytes()]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """The folder of a small run that was not logged."""
    home = tmp_path_factory.mktemp("saved")
    assert (
        main(["run", "model=theory", *QUIET, f"output.dir={home}/r", f"output.store={home}"]) == 0
    )
    return str(home / "r")


JSON = {"Content-Type": "application/json"}


@pytest.mark.parametrize(
    ("status", "headers", "works_first", "waited_s"),
    [
        (502, {}, False, 8),
        (429, {}, False, 8),
        (429, {}, True, 120),
        (503, {}, True, 120),
        (522, JSON, True, 120),
        (401, {}, True, 0),
        (401, JSON, True, 0),
        (403, JSON, False, 0),
        (429, {"Retry-After": 50}, False, 100),
        (503, {"Retry-After": 3600}, True, 0),
        (503, {"Retry-After": "Fri, 01 Jan 2100 00:00:00 GMT"}, True, 0),
        (503, {"Retry-After": "soon"}, False, 8),
    ],
)
def test_a_server_that_only_fails_is_given_up(
    bsm, saved, pauses, status, headers, works_first, waited_s
):
    def trouble(_, path):
        return (200, {}) if works_first and "get-by-name" in path else (status, headers)

    with gateway(None, trouble) as (address, _):
        said = bsm("log", saved, "--uri", f"http://ann:hunter2@{address}", status=2).err
    assert str(status) in said and "hunter2" not in said and sum(pauses) == waited_s
    assert ("Ask the admin" in said) == (headers is JSON)


@pytest.fixture
def deaf():
    """An address of this test's own, which refuses every connection."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


@pytest.mark.parametrize("password", ["hunter2", "a@hunter2", "hunter2 hunter2", "x/hunter2%40"])
@pytest.mark.parametrize("scheme", ["http", "postgresql"])
def test_no_message_holds_the_password(bsm, saved, deaf, scheme, password):
    uri = f"{scheme}://127.0.0.1:{password}@{deaf}"
    logged = bsm("log", saved, "--uri", uri, status=2)
    ui = bsm("ui", "--uri", uri, "--port", str(free_port()), status=2 * (scheme != "http"))
    assert f"MLflow at {scheme}://{deaf} did not" in logged.err
    assert "hunter2" not in repr((logged, ui))


@pytest.mark.parametrize(
    ("uri", "shown"),
    [
        ("http://ann:hunter2@{}", "http://{}"),
        ("http://{}/hunter2@{}", "'http://***'"),  # a password of digits, a slash and more
        ("mssql+pyodbc:///?odbc_connect=SERVER%3D{}%3BPWD%3Dhunter2", "mssql+pyodbc:///"),
    ],
)
def test_the_hint_after_a_failure_holds_no_password(bsm, deaf, uri, shown):
    uri = f"tracking.uri='{uri.format(deaf, deaf)}'"
    ran = bsm("run", "model=theory", "cluster=serial", uri, "output.dir=r")
    assert f"bsm log r --uri {shown.format(deaf)}\nPut your credentials" in ran.err
    assert "hunter2" not in repr((ran, bsm("run", uri, "--cfg", "job")))
    assert not [file for file in Path("r").iterdir() if b"hunter2" in file.read_bytes()]


@pytest.fixture(scope="module")
def ui(tmp_path_factory, empty_database):
    """`bsm ui` on a new database, without what Windows lacks. A signal must end all of it."""
    home, port = tmp_path_factory.mktemp("ui"), free_port()
    uri = f"sqlite:///{shutil.copy(empty_database, home)}"
    as_on_windows = "import os, sys, pipeline._cli as c; del os.killpg; sys.exit(c.main())"
    command = sys.executable, "-c", as_on_windows, "ui", "--port", str(port), "--uri", uri
    with started(*command, log=home / "log", cwd=home) as process:
        wait_for(lambda: "MLflow is at" in (home / "log").read_text(), "the UI")
        yield SimpleNamespace(home=home, port=port, uri=uri)
        children = process.children(recursive=True)
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 0 and children
        wait_for(lambda: all(map(is_gone, children)), "the server to end")
        assert not list(home.glob(".bsm-ui*"))


@pytest.mark.slow
def test_an_experiment_made_on_the_pages_takes_runs(bsm, ui):
    pages = MlflowClient(f"http://127.0.0.1:{ui.port}")
    pages.create_experiment("new")
    pages.create_experiment("proxied", "mlflow-artifacts:/7")  # as plain MLflow's
    for name in "new", "proxied":
        words = f"tracking.uri={ui.uri}", f"tracking.experiment={name}"
        said = bsm("run", "model=theory", "cluster=serial", *words).out
        assert f"Logged to MLflow:\n  http://127.0.0.1:{ui.port}/#/" in said
        (parent,), _ = runs(pages, name)
        assert parent.info.status == "FINISHED"
        assert (ui.home / "mlartifacts").as_uri() in parent.info.artifact_uri
        assert {file.path for file in pages.list_artifacts(parent.info.run_id)} == FILES


@pytest.fixture(params=["server", pytest.param("ui", marks=pytest.mark.exhaustive)])
def pages(request):
    """A browser on MLflow's pages, and the words that log there: over HTTP, or to its database."""
    from playwright.sync_api import expect, sync_playwright

    require("chromium")
    store = request.getfixturevalue(request.param)
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-quic"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        page = browser.new_page(viewport={"width": 1400, "height": 1000})
        page.route(
            lambda url: not url.startswith(f"http://127.0.0.1:{store.port}"),
            lambda route: route.abort(),
        )
        expect.set_options(timeout=60000)
        page.set_default_timeout(60000)
        yield page, (f"tracking.uri={store.uri}", "tracking.experiment=pages", *UNDRAWN)


@pytest.mark.slow
def test_the_pages_alone_tell_runs_apart_and_repeat_one(bsm, pages, monkeypatch):
    from playwright.sync_api import expect

    page, logged = pages
    Path("sites").mkdir()
    site = Path(shutil.copy(FIXTURES / "format_1" / "yard.csv", "sites"))
    few = "sampling.trials=64"
    bsm("run", "channel=traced", f"channel.file={site}", few, "output.dir=yard", *logged)
    bsm("design", "channel.kappa_db=-5", few, *logged)
    bsm("run", "-m", "hardware.bs_chains=1,null", few, *logged)
    bsm("run", "-m", "channel.paths=1,2", few, "tracking.run_name=<b>Monday", *logged)
    (link,) = re.findall(r"http://\S+", bsm(*SWEEP, *logged).out)
    assert len(link) < 110

    page.goto(link)
    expect(page.get_by_text(re.compile(r"p_e2e goes from 0\.495\d at kappa_db=0"))).to_be_visible()
    expect(page.get_by_text(f"bsm {' '.join(SWEEP)}")).to_be_visible()
    page.get_by_role("button", name="Close").last.click()  # MLflow's assistant
    table, comparison = (
        page.get_by_role("link", name=name).evaluate("link => link.href")
        for name in ("List the points", "compare the points")
    )
    page.goto(comparison)
    expect(page.get_by_text("Comparing 6 Runs")).to_be_visible()
    expect(page.get_by_role("row", name="channel.kappa_db 0 0 5 5 10 10")).to_be_attached()
    page.goto(table)
    points = itertools.product((0, 5, 10), ("theory", "geometric"))
    names = [f"{n} kappa_db={kappa} {model}" for n, (kappa, model) in enumerate(points, 1)]
    expect(page.get_by_role("link", name="kappa_db=")).to_have_text(names)
    expect(page.get_by_role("gridcell", name=re.compile(r"^0\.49495"))).to_be_visible()

    page.goto(re.sub(r"/\w{32}", "", link))
    page.reload()  # as in a new tab, where the points' filter must not come back
    for name, words in {
        "bs_chains, trials=64": "plots leave out hardware.bs_chains=null",
        "<b>Monday": "bsm run -m channel.paths=1,2",
        "design, kappa_db=-5": next(Path().glob("outputs/*design/report.txt")).read_text()[:20],
    }.items():
        page.get_by_role("link", name=name).click()
        expect(page.get_by_text(words)).to_be_attached()
        page.go_back()

    site.unlink()
    Path("empty").mkdir()
    monkeypatch.chdir("empty")
    page.get_by_role("link", name="yard").click()
    page.get_by_role("tab", name="Artifacts").click()
    for name in "config.yaml", "inputs", next(Path("../yard/inputs").iterdir()).name, "yard.csv":
        page.get_by_label(name, exact=True).click()
        if "." in name:
            expect(page.get_by_text(re.compile(f"artifacts/.*{name}"))).to_be_visible()
            with page.expect_download() as download:
                page.locator("button[data-component-id*=artifactview]").click()
            download.value.save_as(download.value.suggested_filename)
    assert "changed" not in bsm("run", "config.yaml", "output.dir=again", *QUIET, UNDRAWN[1]).err
    assert_same_bits("../yard", "again")
