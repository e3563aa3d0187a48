"""Path tables as people save them give the clean file's site, or a message with the cause."""

import csv
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import CANYON

from bsm_core._settings.fields import InputError
from bsm_core._settings.site import MAX_PATHS, Site
from pipeline import read_site, write_site
from pipeline._io.text import read_text
from pipeline._readers.sites import path_table

HEADER = "link,gain_db,phase_deg,aod_deg,aoa_deg,delay_ns,los\n"
BODY = """\
a,-84.370,-22.56,25.3816,-3.8757,47.0022,1
a,-94.629,144.33,-53.5994,22.5994,1071.5579,0
b,-98.068,-33.40,90,-3.4272,53.145,0
"""
CLEAN = HEADER + BODY
SITE = Site.from_paths(
    link=["a", "a", "b"],
    gain_db=[-84.37, -94.629, -98.068],
    phase_deg=[-22.56, 144.33, -33.4],
    aod_deg=[25.3816, -53.5994, 90],
    aoa_deg=[-3.8757, 22.5994, -3.4272],
    delay_ns=[47.0022, 1071.5579, 53.145],
    los=[1, 0, 0],
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
few_and_many = pytest.mark.parametrize(
    "examples", [40, pytest.param(150, marks=pytest.mark.exhaustive)]
)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "rue (é) [1].csv"


@pytest.fixture
def read(file):
    def read(content):
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_site(file)

    return read


def each_row(change, delimiter=",", text=CLEAN):
    return "".join(delimiter.join(change(line.split(","))) + "\n" for line in text.splitlines())


def with_notes(*notes):
    lines = zip(CLEAN.splitlines(), ("note", *notes), strict=True)
    return "".join(f"{line},{note}\n" for line, note in lines)


def test_street_canyon():
    site = read_site(CANYON)
    assert (len(site), site.gain.size) == (60, 1497)
    assert site.gain[0] == pytest.approx(10 ** (-84.37 / 20) * np.exp(-1j * np.deg2rad(22.56)))
    assert site.bs_direction[0] == pytest.approx(np.sin(np.deg2rad(25.3816)))
    assert site.tag_direction[0] == pytest.approx(np.sin(np.deg2rad(-3.8757)))
    assert site.delay_s[0] * 1e9 == pytest.approx(47.0022)


def test_street_canyon_from_a_european_spreadsheet(read):
    text = CANYON.read_text().replace(",", ";").replace(".", ",").replace("\n", "\r\n")
    assert read(text.replace("-", "−").encode("utf-16")) == read_site(CANYON)


SPELLINGS = {
    "clean": CLEAN,
    "no last newline": CLEAN.rstrip(),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": EUROPEAN,
    "separator hint": "sep=;\n" + EUROPEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "aligned": each_row(lambda row: [cell.rjust(12) for cell in row], " "),
    "padded": each_row(lambda row: [f" {cell}\u00a0 " for cell in row]),
    "quoted decimal commas": each_row(lambda row: [f'"{c.replace(".", ",")}"' for c in row]),
    "reversed": each_row(lambda row: row[::-1]),
    "trailing delimiters": each_row(lambda row: [*row, "", ""]),
    "index column": each_row(lambda row: ["" if row[0] == "link" else "7", *row]),
    "notes": with_notes('"wall, then\ncar"', "", '5" pipe'),
    "title": 'Site "A, 28 GHz\n,,,,,,\n\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,,,\n  \n"),
    "comments": "# " + HEADER + "# traced at night, twice\n" + BODY,
    "units row": HEADER + ",dB,deg,°,(degrees),ns,\n" + BODY,
    "labels": 'Link ID,Gain [dB],Phase (°),"AoD\n(deg)",AOA degrees,Delay/ns,LoS?\n' + BODY,
    "words": CLEAN.replace(",1\n", ",TRUE\n").replace(",0\n", ",No\n"),
    "flags as floats": CLEAN.replace(",1\n", ",1.000e+00\n").replace(",0\n", ",0.0\n"),
    "minus and dash": CLEAN.replace("-", "−", 3).replace("-", "–"),
    "units in cells": CLEAN.replace("-84.370", "-84.37 dB").replace("90", "+90°"),
    "accounting": CLEAN.replace("-84.370", "(84.370)"),
    "exponent": CLEAN.replace("-84.370", "-8.437E+01"),
    "thousands": CLEAN.replace("1071.5579", '"1,071.5579"'),
    "european thousands": EUROPEAN.replace("1071,5579", "1.071,5579"),
    "spaced thousands": EUROPEAN.replace("1071,5579", "1\u202f071,5579"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_give_the_clean_site(read, spelling):
    assert read(SPELLINGS[spelling]) == SITE


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp1251"]
)
def test_encodings(read, encoding):
    assert read(CLEAN.replace("aod_deg", "AoD (°)").encode(encoding)) == SITE


def test_letters_of_a_code_page_come_with_a_warning(read):
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert read(CLEAN.replace("\nb,", "\nCafé,").encode("cp1252")).names == ("a", "Café")


def test_optional_columns(read):
    site = read(each_row(lambda row: row[1:5]))
    assert site.paths.tolist() == [3]
    assert not site.flags_los
    assert np.isnan(site.delay_s).all()


def test_a_likely_slip_in_an_optional_column_is_reported(read):
    with pytest.warns(UserWarning, match="one link. Not read: 'receiver'"):
        read(CLEAN.replace("link", "receiver"))
    with pytest.warns(UserWarning, match="Did you mean los"):
        read(CLEAN.replace("los", "nlos"))


FAULTS = [
    ("", "empty file"),
    (HEADER, "no rows"),
    (BODY, "expected a header"),
    (CLEAN.replace("aod_deg", "aod_rad"), "line 1: got the column 'aod_rad', expected aod_deg"),
    (CLEAN.replace("aod_deg", "aod_deg (rad)"), "never guessed"),
    (CLEAN.replace("gain_db", "gain"), "'gain', expected gain_db"),
    (CLEAN.replace("gain_db", "Gain (dBm)"), "expected gain_db"),
    (CLEAN.replace("delay_ns", "delay_s"), "'delay_s', expected delay_ns"),
    (CLEAN.replace("phase_deg", "phse_deg"), "no column phase_deg.*'phse_deg'"),
    (CLEAN.replace("los", "Gain dB"), "gain_db in columns 2 and 7"),
    (HEADER + ",dB,rad,deg,deg,ns,\n" + BODY, "line 2"),
    (CLEAN.replace("90", "90.5"), r"line 4, column aod_deg: got '90.5', .* \[-90, 90\]"),
    ("title\n\n" + CLEAN.replace("144.33", ""), "line 5, column phase_deg: got an empty cell"),
    (CLEAN.replace("144.33", "NaN"), "line 3, column phase_deg: got 'NaN'"),
    (CLEAN.replace("144.33", "1_0"), "got '1_0'"),
    (CLEAN.replace("144.33", "10²"), "got '10²'"),
    (CLEAN.replace("144.33", "1 2"), "got '1 2'"),
    (CLEAN.replace("144.33", '"1\n2"'), "line 3, column phase_deg"),
    (CLEAN.replace("144.33", "2 rad"), "got '2 rad'"),
    (CLEAN.replace("\nb,", "\n,"), "line 4, column link: got an empty cell"),
    (CLEAN.replace("\nb,", "\n#b,"), "line 4, column link: got '#b'"),
    (CLEAN + "Total,-277,88,61,15,1171,1\n", "line 5, column link: got 'Total'"),
    (CLEAN.replace("5579,0", "5579,2"), "line 3, column los: got '2'"),
    (CLEAN.replace("5579,0", "5579,1"), "line 3, column los: .* link 'a', after that on line 2"),
    (CLEAN.replace("53.145", '"53,145"'), "line 4, column delay_ns: .* 53145 if ','"),
    (EUROPEAN.replace("53,145", "53.145"), "line 4, column delay_ns: .* one reading"),
    (HEADER.replace(",", ";") + "a;-80;0;0;0;1.234;1", "line 2, column delay_ns: .* one reading"),
    (CLEAN.replace("144.33,", ""), "line 3: got 6 cells"),
    (CLEAN.replace("144.33", "144,33"), "line 3: got 8 cells"),
    (with_notes("", "", "").replace("144.33", "144,33"), "line 3: got 9 cells"),
    (CLEAN.replace("\nb,", '\n"b,'), "line 4: got a quote"),
    (with_notes('"open', 'shut"', ""), "line 2: got a quote"),
    (CLEAN + CLEAN, "line 5: got a second header"),
    (HEADER + "a,-80,0,0,0,0,0\n" * (MAX_PATHS + 1), f"line {MAX_PATHS + 2}: got 4097 paths"),
    (CLEAN + "," * 30_000, "line 5: got 30,000 characters"),
    (b"PK\x03\x04" + bytes(50), "workbook"),
    (bytes(range(256)), "binary"),
    (CLEAN.encode("utf-16")[:-1], "line 4: got bytes that are not UTF-16"),
    (("é é\n" + CLEAN).encode() + b"\xe9", "line 6: got bytes that are not UTF-8"),
]


@pytest.mark.parametrize(("content", "message"), FAULTS, ids=range(len(FAULTS)))
def test_faults_name_their_cause(read, file, content, message):
    with pytest.raises(InputError, match=message) as caught:
        read(content)
    assert str(caught.value).startswith(str(file))


def test_lines_are_counted_through_a_long_table(read):
    rows = [f"{i},-80,0,0,0,1.5,0\n\n" for i in range(3000)]
    rows[2500] = "x,-80,0,0,91,1.5,0\n"
    with pytest.raises(InputError, match="line 5002, column aoa_deg"):
        read(HEADER + "".join(rows))


def test_files_that_cannot_be_read(file, read, monkeypatch):
    with pytest.raises(InputError, match="no such file"):
        read_site(file)
    with pytest.raises(InputError, match="got a folder"):
        read_site(file.parent)
    monkeypatch.setattr(path_table, "MAX_ROWS", 2)
    with pytest.raises(InputError, match="got 3 paths, expected at most 2"):
        read(CLEAN)
    with pytest.raises(InputError, match="bytes, expected at most 10"):
        read_text(file, limit_bytes=10)


def test_written_table_gives_the_same_site(file):
    site = read_site(CANYON)
    write_site(site, file)
    assert read_site(file) == site
    assert file.read_text().startswith(HEADER + "0,-84.37,-22.56,25.3816,-3.8757,47.0022,1\n")


def test_written_numbers_keep_their_precision(file):
    gain, phase, aod, aoa = np.random.default_rng(0).uniform(-90, 90, (4, 500))
    site = Site.from_paths(gain_db=gain - 90, phase_deg=phase, aod_deg=aod, aoa_deg=aoa)
    write_site(site, file)
    back = read_site(file)
    assert not back.flags_los
    for name in "gain", "bs_direction", "tag_direction", "delay_s":
        np.testing.assert_allclose(getattr(back, name), getattr(site, name), rtol=1e-14)


def named(names):
    zero = np.zeros(len(names))
    link = np.array(names, object)
    return Site.from_paths(link=link, gain_db=zero, phase_deg=zero, aod_deg=zero, aoa_deg=zero)


def test_written_names_are_not_formulas(file):
    names = ["=1+1", "+a", "-2", "@x", "007", "'s-Bosch", "#1", 'a,"b"', "a;=1", "Total", "塔"]
    write_site(named(names), file)
    assert read_site(file) == named(names)
    lines = file.read_text("utf-8-sig").splitlines()
    assert not any(row[0][0] in "=+-@0" for row in csv.reader(lines))
    assert lines[9].startswith('"a;=1",')


def test_a_failed_write_leaves_nothing_behind(file):
    file.write_text("old")
    with pytest.raises(InputError, match="spacing"):
        write_site(named(["a", "a "]), file)
    (folder := file.parent / "folder").mkdir()
    for target in folder, folder / "missing" / "site.csv":
        with pytest.raises(InputError, match="Cannot write"):
            write_site(SITE, target)
    assert file.read_text() == "old"
    assert set(file.parent.iterdir()) == {file, folder}


@few_and_many
def test_any_name_is_stable_once_written(file, examples):
    # All but the surrogates. st.characters takes seconds to build its tables.
    code_points = st.integers(0, 255) | st.integers(256, 0xD7FF) | st.integers(0xE000, 0x10FFFF)

    @settings(max_examples=examples)
    @given(st.lists(code_points.map(chr) | st.sampled_from("'\"=#, \n0"), max_size=8).map("".join))
    def check(name):
        try:
            write_site(named([name]), file)
        except InputError:
            assert not any(c.isalnum() for c in name)
            return
        site = read_site(file)
        write_site(site, file)
        assert read_site(file) == site

    check()


@few_and_many
def test_spellings_combine(read, examples):
    @settings(max_examples=examples)
    @given(
        order=st.permutations(range(7)),
        style=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|."]),
        cell=st.sampled_from(["{}", '"{}"', " {} "]),
        ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
        encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]),
        title=st.sampled_from(["", "Street; 28 GHz, 2 links\n"]),
        minus=st.sampled_from("-−"),
    )
    def check(order, style, cell, ending, encoding, title, minus):
        text = each_row(
            lambda row: [cell.format(row[i].replace(".", style[1])) for i in order], style[0]
        )
        assert (
            read((title + text).replace("-", minus).replace("\n", ending).encode(encoding)) == SITE
        )

    check()


@few_and_many
def test_damage_gives_a_site_or_a_message(read, examples):
    @settings(max_examples=examples)
    @given(
        st.lists(
            st.tuples(
                st.integers(0, len(CLEAN)),
                st.integers(0, 9),
                st.binary(max_size=3) | st.text("\"',;.\n\t -e#(9−", max_size=4).map(str.encode),
            ),
            max_size=4,
        )
    )
    def check(edits):
        data = CLEAN.encode()
        for start, length, insert in edits:
            data = data[:start] + insert + data[start + length :]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            try:
                assert np.isfinite(read(data).gain).all()
            except InputError as error:
                assert "\n" not in str(error)

    check()
