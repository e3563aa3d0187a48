"""A folder holds one result, whole, and the user's own files."""

import errno
import itertools
import json
import os
import shutil
from pathlib import Path

import pytest
from support import FIXTURES, QUIET

from bsm_core import InputError
from pipeline._io import write_files

OVER = ("output.overwrite=true", "output.pictures=false", *QUIET)
RUN = ("run", "model=theory")
DESIGN = ("design", "design.verify=false", "array.bs_elements=8", "array.tag_elements=8")
OWN = {"notes.txt", "bs_my_codebook.csv", "inputs/mine.csv"}


def content(folder):
    """Every file with its bytes, and every empty folder."""
    return {
        path.relative_to(folder).as_posix(): path.is_file() and path.read_bytes()
        for path in Path(folder).rglob("*")
        if path.is_file() or not any(path.iterdir())
    }


def add(folder, names):
    write_files({Path(folder, name): b"the user's" for name in names})


LONGER, SHORTER = ((*DESIGN, "-m", f"link.snr_db={x}") for x in ("-9,-6,-3", "-9,0"))


@pytest.mark.parametrize(
    ("earlier", "commands"), [("design", [RUN, DESIGN, LONGER, SHORTER]), ("site_run", [RUN])]
)
def test_each_result_replaces_the_whole_of_the_one_before(bsm, earlier, commands):
    shutil.copytree(FIXTURES / "format_2_release_3" / earlier, "d")
    add("d", OWN)
    for number, words in enumerate(commands):
        bsm(*words, "output.dir=d", *OVER)
        bsm(*words, f"output.dir=new{number}", *OVER)
        assert content("d").keys() == content(f"new{number}").keys() | OWN
    assert {content("d")[name] for name in OWN} == {b"the user's"}


def test_a_dropped_point_leaves_only_what_the_user_put_in_it(bsm):
    bsm(*DESIGN, "-m", "link.snr_db=-9,-6", "output.dir=d", *OVER)
    add("d", ["2_snr_db_-6/notes.txt"])
    shutil.copytree("d/1_snr_db_-9", "d/1_snr_db_-9 (copy)")
    copy = content("d/1_snr_db_-9 (copy)")
    bsm(*RUN, "output.dir=d", *OVER)
    assert content("d/2_snr_db_-6").keys() == {"notes.txt"} and not Path("d/1_snr_db_-9").exists()
    assert content("d/1_snr_db_-9 (copy)") == copy


@pytest.mark.parametrize("record", [None, "", "[]", '{"files": 3}'])
def test_without_its_record_a_result_is_known_by_its_names(bsm, record):
    bsm(*RUN, "output.dir=d", *OVER)
    Path("d/run.json").unlink() if record is None else Path("d/run.json").write_text(record)
    bsm(*DESIGN, "output.dir=d", *OVER)
    assert not list(Path("d").glob("result.*"))


def test_a_picture_drawn_later_goes_and_no_source_or_outside_file_does(bsm, folder):
    bsm(*RUN, "output.dir=d", *OVER)
    add(".", ["outside", "d/result.png", "d/links.csv", "d/my_protocol.py"])
    Path("d/up").symlink_to(folder)
    Path("d/patch.csv").write_text("azimuth_deg,gain_db\n-90,-20\n0,0\n90,-20\n")
    record = json.loads(Path("d/run.json").read_text())
    listed = ["../outside", str(folder / "outside"), "up/outside", "my_protocol.py", "patch.csv"]
    Path("d/run.json").write_text(json.dumps(record | {"files": record["files"] + listed}))
    bsm(*DESIGN, "array.bs_pattern=d/patch.csv", "output.dir=d", *OVER)
    kept = "outside", "d/links.csv", "d/my_protocol.py", "d/patch.csv"
    assert all(map(os.path.exists, kept)) and not Path("d/result.png").exists()


def fail_renames(monkeypatch, failing):
    """Make the renames with these numbers fail, as Windows does for a file that is open."""
    calls, really = itertools.count(), os.replace

    def replace(source, target):
        if next(calls) in failing:
            raise PermissionError(errno.EACCES, "The file is in use")
        really(source, target)

    monkeypatch.setattr(os, "replace", replace)


def test_a_failed_rename_leaves_the_earlier_sweep_whole(bsm, monkeypatch):
    bsm(*LONGER, "output.dir=d", *OVER)
    before = content("d")
    fail_renames(monkeypatch, [len(before) + 15])  # one point is in, and the other is not
    said = bsm(*SHORTER, "output.dir=d", *OVER, status=2).err
    assert "The file is in use" in said and content("d") == before


@pytest.mark.parametrize("failing", range(6))
def test_files_are_written_all_or_none_whichever_rename_fails(folder, monkeypatch, failing):
    add(".", "abc")
    before = content(".")
    fail_renames(monkeypatch, [failing])
    with pytest.raises(InputError, match="in use"):
        write_files({Path(name): b"new" for name in ("a", "b", "x/y/z")}, remove=[Path("c")])
    assert content(".") == before


def test_an_old_file_that_cannot_be_put_back_is_named_and_never_mixed(folder, monkeypatch):
    add(".", "ab")
    fail_renames(monkeypatch, range(3, 99))
    with pytest.warns(UserWarning, match="rename it back") as said, pytest.raises(InputError):
        write_files({Path(name): b"new" for name in "ab"})
    assert list(content(".").values()) == [b"the user's"] * 2 and len(said) == 2


def test_a_folder_in_a_files_place_is_refused_and_kept(bsm):
    add("d", ["result.csv/notes.txt"])
    assert "d/result.csv" in bsm(*RUN, "output.dir=d", *OVER, status=2).err
    assert content("d").keys() == {"result.csv/notes.txt"}
