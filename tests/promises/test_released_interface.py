"""A program written against a release keeps working: what it could use is all still there."""

import json

import pytest
import surface
from support import FIXTURES, QUIET, load


@pytest.fixture(params=["format_1", "format_2", "format_2_release_3"])
def released(request):
    """A release's interface, as `surface.py` printed it there."""
    return json.loads((FIXTURES / request.param / "interface.json").read_text("utf-8"))


def broken_calls(old, new):
    """How a call that fitted the parameters `old` could fail, or change, under `new`."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if name not in now:
            yield f"{name} is gone"
        elif kind != "KEYWORD_ONLY" and now[name][:2] != (place, kind):
            yield f"{name} has moved"
        elif default not in (None, now[name][2]):
            yield f"{name} has another default"
    for name in now.keys() - {name for name, *_ in old}:
        if now[name][2] is None and not now[name][1].startswith("VAR_"):
            yield f"{name} is new and required"


@pytest.mark.parametrize(
    ("new", "fault"),
    [
        ([["a", "POSITIONAL_OR_KEYWORD", None]], "b is gone"),
        ([["a", "KEYWORD_ONLY", None], ["b", "KEYWORD_ONLY", "1"]], "a has moved"),
        ([["a", "POSITIONAL_OR_KEYWORD", None], ["b", "KEYWORD_ONLY", "2"]], "another default"),
        ([["c", "KEYWORD_ONLY", None]], "c is new and required"),
    ],
)
def test_a_break_is_noticed(new, fault):
    old = [["a", "POSITIONAL_OR_KEYWORD", None], ["b", "KEYWORD_ONLY", "1"]]
    assert not list(broken_calls(old, [*old, ["c", "KEYWORD_ONLY", "None"]]))
    assert fault in "; ".join(broken_calls(old, new))


def test_names_keep_their_parameters(released):
    now = surface.names()
    assert not released["names"].keys() - now.keys()
    calls = {name: old for name, old in released["names"].items() if old is not None}
    assert not [(name, why) for name, old in calls.items() for why in broken_calls(old, now[name])]


def test_commands_keep_their_flags(released):
    now = surface.commands()
    for command, flags in released["commands"].items():
        assert set(flags) <= set(now[command]), command


def test_keys_keep_their_defaults_and_groups_their_options(released):
    keys, groups = surface.config()
    for key, (default, allowed) in released["keys"].items():
        assert keys[key][0] == default, key
        if allowed.startswith("one of "):
            assert set(allowed[7:].split(", ")) <= set(keys[key][1][7:].split(", ")), key
    for group, options in released["groups"].items():
        assert set(options) <= set(groups[group]), group


def test_the_released_example_plugins_run(bsm):
    own = "protocol._target_=my_protocol.SecondLook", "codebook._target_=my_protocol.wider_chirp"
    words = "protocol.finalists=4", "sampling.trials=4000", "output.dir=r"
    said = bsm("run", "-cd", str(FIXTURES / "format_1"), *own, *words, *QUIET)
    assert float(load("r").dwells) == 32 + 4 + 32 and float(load("r").p_e2e) > 0.8
    assert "Warning" not in said.err
