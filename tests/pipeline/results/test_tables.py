"""CSV files, and `bsm table` in each of its formats."""

import csv
import io
import re
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import made_up
from support import FIXTURES, QUIET, load, require, scenario

from bsm_core import Sampling
from bsm_core._numerics import QUANTITIES
from bsm_core._settings import SPECS
from pipeline import read_site, simulate
from pipeline._results import sheets
from pipeline._results.dataset import netcdf_bytes
from pipeline._results.display_names import heading_in_words
from pipeline._results.formats import csv_bytes, latex_table

UNDRAWN = (*QUIET, "output.pictures=false")
RELEASE = FIXTURES / "format_1"
AWKWARD = [
    *("=1+1", "+x", "-5 dB", "@SUM(A1)", "007", "3/4", "'quoted", 'a,"b"', "two\nlines"),
    *("[κ ≥ 3°]", "*50% & $5_#{x}~^\\|<b>", "café Łódź", "东京"),
]


def saved(result):
    Path("r.nc").write_bytes(netcdf_bytes(result))
    return "r.nc"


def test_pandas_reads_the_dataset_back_from_both_files(bsm):
    words = "channel=street_canyon,rician", "model=geometric,theory", "link.snr_db=-22.5,0.1"
    bsm("run", "-m", *words, "sampling.trials=200", "output.dir=r", *QUIET)
    result, keys = load("r"), ["channel", "model", "snr_db"]
    expected = result.drop_dims("link").to_dataframe(keys).reset_index()
    pd.testing.assert_frame_equal(pd.read_csv("r/result.csv"), expected, check_exact=True)

    by_link = [name for name in result.data_vars if name.startswith("link_")]
    site = result[by_link].sel(channel=["street_canyon"])
    expected = site.to_dataframe([*keys, "link"]).reset_index()
    expected.columns = [name.removeprefix("link_") for name in expected.columns]
    links = pd.read_csv("r/links.csv", dtype={"link": str})
    pd.testing.assert_frame_equal(links, expected, check_exact=True, check_like=True)
    assert bsm("table", "r", "-f", "csv").out == Path("r/result.csv").read_text()
    assert bsm("table", "r", "--links", "-f", "csv").out == Path("r/links.csv").read_text()


def test_names_stay_text_in_a_spreadsheet(bsm):
    bsm("table", saved(made_up({"case": [*AWKWARD, "-5", "plain"]})), "-o", "t.csv")
    assert Path("t.csv").read_bytes().startswith(b"\xef\xbb\xbfcase,")
    cells = pd.read_csv("t.csv").case.tolist()
    assert cells == [*(f"'{name}" for name in AWKWARD[:7]), *AWKWARD[7:], "-5", "plain"]


@pytest.mark.parametrize(
    ("names", "mark"),
    [
        ("TRUE|true|False|#N/A|#DIV/0!|nan|inf|NA|None|12e4|3E2|1-2|(5)|$5|5%", "'"),
        ("MAR1|Sept 2|1-Mar|May 5, 2024|3 PM|2024-01-02T10:00", "'"),
        ("E2|T1|A1|5G|May|market 1|2nd floor|true north|none|null|7", ""),
    ],
)
def test_only_a_name_that_would_be_misread_is_marked(names, mark):
    text = csv_bytes({"link": np.array(names.split("|"), object)}).decode()
    assert list(csv.reader(io.StringIO(text)))[1:] == [[mark + name] for name in names.split("|")]


def test_a_swept_truth_value_stays_one(bsm):
    text = bsm("table", saved(made_up({"link.tag_present": [True, False]})), "-f", "csv").out
    assert pd.read_csv(io.StringIO(text)).tag_present.tolist() == [True, False]


@pytest.mark.filterwarnings("ignore:.*too few trials")
def test_names_that_look_like_numbers_stay_text_in_latex(bsm):
    site = scenario({"channel": "traced", "channel.site": read_site(FIXTURES / "bays.csv")})
    result = simulate(site, Sampling(trials=90), sweep={"protocol.p_fa": [1e-5]})
    lines = bsm("table", saved(result), "--links", "-q", "p_e2e", "-f", "latex").out.splitlines()
    p_fa, names, *_, success = zip(
        *(map(str.strip, x.split("&")) for x in lines[4:-2]), strict=True
    )
    assert names[:8] == ("12e4", "3E2", "2e10", "1-2", "A-{}-B", "nan", "inf", "-")
    assert set(p_fa) == {r"$1\cdot10^{-5}$"} and all(cell[0] == "$" for cell in success)


@settings(max_examples=60)
@given(st.lists(st.text("=+-@'\t\r\n ,;\"0.1/eκ", min_size=1), min_size=1, max_size=4))
def test_any_text_comes_back_and_none_is_a_formula(names):
    columns = {"name": np.array(names, object), "n": np.arange(len(names))}
    text = csv_bytes(columns).decode("utf-8-sig")
    cells = [row[0] for row in csv.reader(io.StringIO(text, newline=""))][1:]
    assert [cell.removeprefix("'") for cell in cells] == names
    assert all(re.fullmatch(r"-[\d.e-]+", c) for c in cells if c.lstrip()[:1] in list("=+-@"))


def test_a_table_is_whole_and_has_the_chosen_quantities(bsm):
    words = "-m", "model=theory", "link.snr_db=range(-80,0)", "output.dir=r", *UNDRAWN
    assert "20 more points" in bsm("run", *words).out
    head, *rows = bsm("table", "r", "-q", "time_to_lock_ms,p_d", "-q", "p_e2e").out.splitlines()
    assert head.split() == ["snr_db", "time_to_lock_ms", "p_d", "p_e2e"] and len(rows) == 80
    last = load("r").isel(snr_db=-1)
    expected = [-1, 1e3 * last.time_to_lock_s, last.p_d, last.p_e2e]
    np.testing.assert_allclose(list(map(float, rows[-1].split())), expected, rtol=3e-3)
    assert len(bsm("table", "r", "-s", "link.snr_db=-3,-4.0").out.splitlines()) == 3


def test_markdown_keeps_its_columns_and_shows_names_as_typed(bsm):
    result = made_up({"case": AWKWARD})
    lines = bsm("table", saved(result), "-q", "p_e2e", "-f", "markdown").out.splitlines()
    rows = [re.findall(r"\| ((?:\\.|[^|\\])*?) +(?=\|)", line) for line in lines]
    assert rows[0] == ["Case", "End-to-end success"] and {len(row) for row in rows} == {2}
    assert not any(re.search(r"[<*$]", re.sub(r"\\.", "", row[0])) for row in rows)
    typed = [re.sub(r"\\(.)", r"\1", row[0]) for row in rows[2:]]
    assert typed == [name.replace("\n", "\\n") for name in AWKWARD]
    assert rows[2][1].startswith(f"{float(result.p_e2e[0]):.4f} [")
    assert "[0." not in bsm("table", "r.nc", "--no-intervals").out


SWEEP = {"link.snr_db": [-20, -15, -10], "protocol": ["blind", "guided"], "channel.paths": [2, 8]}


@pytest.mark.parametrize("dim", ["snr_db", "protocol", "paths"])
def test_a_key_across_the_columns_is_pandas_pivot(bsm, dim):
    result = made_up(SWEEP, failing=0.2)
    wide = pd.read_csv(io.StringIO(bsm("table", saved(result), "--across", dim, "-f", "csv").out))
    others = [name for name in result.dims if name != dim]
    assert len(wide.columns) == 2 + 3 * result.sizes[dim]
    for end in "", "_low", "_high":
        expected = result["p_e2e" + end].to_series().unstack(dim)
        names = [f"p_e2e[{dim}={value}]{end}" for value in expected.columns]
        np.testing.assert_array_equal(wide.set_index(others).loc[expected.index, names], expected)


def test_a_papers_table_has_words_units_and_round_numbers(bsm):
    stored = FIXTURES / "format_2" / "sweep"
    words = "table", str(stored), "-s", "tag_phase_bits=2", "--across", "protocol", "--round", "2"
    words += "-q", "p_e2e,time_to_lock_ms", "--no-intervals"
    upper, lower, _, first, *_ = bsm(*words, "-f", "latex").out.splitlines()[2:]
    assert r"\multicolumn{2}{c}{Time to lock (ms)}" in upper
    assert re.split(" *& *", lower)[:4] == ["SNR (dB)", "Tag phase bits", "blind", "guided"]
    point = load(stored).sel(snr_db=-20, tag_phase_bits="2")
    expected = [f"{x:.2f}" for x in (*point.p_e2e.values, *(1e3 * point.time_to_lock_s.values))]
    assert re.findall(r"\$(.*?)\$", first) == ["-20", *expected]
    assert "| Time to lock (ms), guided |" in bsm(*words, "-f", "markdown").out
    in_csv = pd.read_csv(io.StringIO(bsm(*words[:-1], "-f", "csv").out)).iloc[0]
    for end in "", "_low", "_high":
        time_s = float(point[f"time_to_lock_s{end}"].sel(protocol="guided"))
        assert in_csv[f"time_to_lock_s[protocol=guided]{end}"] == round(time_s, 5) > 0
    assert "time_to_lock_ms[protocol=guided]" in bsm(*words).out
    assert "| snr_db |" in bsm(*words, "-f", "markdown", "--headers", "names").out
    assert bsm(*words, "-f", "csv").out.splitlines()[1].split(",")[2:4] == expected[:2]


def test_links_keep_their_place_once_when_a_key_goes_across(bsm):
    stored = FIXTURES / "format_2" / "site_run"
    text = bsm("table", str(stored), "--links", "--across", "protocol", "-f", "csv").out
    wide, result = pd.read_csv(io.StringIO(text)), load(stored)
    np.testing.assert_allclose(wide.range_m, result.link_range_m)
    np.testing.assert_allclose(wide["p_link[protocol=blind]"], result.link_p_link[0])


def test_a_links_property_does_not_replace_a_swept_key_of_the_same_name():
    result = load(FIXTURES / "format_2" / "site_run").rename(protocol="range_m")
    table = pd.read_csv(io.BytesIO(sheets.csv_files(result)["links.csv"]))
    assert set(table.range_m) == set(result.range_m.values)
    np.testing.assert_allclose(table.link_range_m[: result.sizes["link"]], result.link_range_m)


def test_a_hole_in_a_joined_result_is_an_empty_cell_and_a_repeated_point_is_refused(bsm):
    parts = [made_up({"link.snr_db": values}) for values in ([0, 2], [1])]
    joined = xr.concat([part.astype(float) for part in parts], "week", join="outer")
    rows = bsm("table", saved(joined), "--across", "week", "--no-intervals").out.splitlines()
    cells = {snr: [cell == "-" for cell in rest] for snr, *rest in map(str.split, rows[1:])}
    assert cells == {"0": [False, True], "2": [False, True], "1": [True, False]}
    twice = saved(xr.concat([parts[0], parts[0]], "snr_db"))
    assert "twice" in bsm("table", twice, "--across", "snr_db", status=2).err


def test_no_two_columns_or_keys_have_the_same_words():
    units = {key.rpartition(".")[2]: spec.unit for key, spec in SPECS.items()}
    units |= {name: quantity.units for name, quantity in QUANTITIES.items()}
    words = [heading_in_words(name, unit) for name, unit in units.items()]
    assert len(set(words)) == len(words) and not [x for x in words if re.search("_|^P ", x)]


@pytest.mark.slow
def test_latex_compiles(bsm):
    require("pdflatex")
    result = made_up({"case": AWKWARD, "protocol.p_fa": [1e-9, 0.1]}, failing=0.2)
    assert "pdfLaTeX lacks 东 京" in bsm("table", saved(result), "-o", "names.tex").err
    bsm("table", str(RELEASE / "site_sweep"), "--across", "snr_db", "-o", "sweep.tex")
    bsm("table", str(RELEASE / "design.json"), "-o", "design.tex")
    letters = [[chr(code) for code in range(at, at + 32)] for at in range(0, 0x400, 32)]
    with pytest.warns(UserWarning, match="pdfLaTeX lacks"):
        Path("letters.tex").write_text(latex_table(letters), "utf-8")
    body = "".join(rf"\input{{{n}}}\newpage" for n in ("names", "sweep", "design", "letters"))
    Path("paper.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0 and Path("paper.pdf").exists(), done.stdout
    assert "Missing character" not in Path("paper.log").read_text("latin-1")


def test_a_study_has_its_tables(bsm):
    bsm("run", "experiment=tag_energy", "output.dir=r", *UNDRAWN)
    result, table = load("r"), pd.read_csv("r/result.csv")
    for name, variable in result.data_vars.items():
        np.testing.assert_array_equal(table[name].dropna(), variable.values.ravel())
        assert name in bsm("table", "r").out


@pytest.mark.parametrize("name", ["result.nc", "site_sweep"])
def test_released_results_are_tabulated(bsm, name):
    old = xr.load_dataset(RELEASE / name if "." in name else RELEASE / name / "result.nc")
    table = pd.read_csv(io.StringIO(bsm("table", str(RELEASE / name), "-f", "csv").out))
    np.testing.assert_array_equal(table.p_e2e_low, old.p_e2e_low.values.ravel())
    np.testing.assert_allclose(table.links_met, (old.link_p_e2e >= 0.9).mean("link").values.ravel())
    links = bsm("table", str(RELEASE / name), "--links", "-q", "p_usable").out
    assert len(links.splitlines()) == 1 + old.link_p_usable.size


def test_a_released_design_is_tabulated(bsm):
    assert "verified.bs_width" in bsm("table", str(RELEASE / "design.json")).out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("-q pe2e", "Did you mean p_e2e?"),
        ("-q failed_low", "expected one of"),
        ("--links", "without links"),
        ("-s snr_db=7", "expected one of 0, 1"),
        ("-s snr_db", "KEY=VALUE"),
        ("-s snr=0", "Did you mean snr_db?"),
        ("--across snr", "Did you mean snr_db?"),
        ("--round -1", "expected 0 to 15"),
        ("-f csv --headers words", "always have their names"),
        ("-o t.xlsx", "or a --format"),
        ("-o r.nc -f csv", "the result itself"),
    ],
)
def test_bad_options_are_refused(bsm, words, message):
    result = saved(made_up({"link.snr_db": [0, 1]}))
    assert message in bsm("table", result, *words.split(), status=2).err


def test_a_huge_links_file_is_left_to_the_command(monkeypatch):
    monkeypatch.setattr(sheets, "_MOST_SAVED_ROWS", 10)
    with pytest.warns(UserWarning, match="bsm table FOLDER --links"):
        assert list(sheets.csv_files(load(RELEASE / "site_sweep"))) == ["result.csv"]
