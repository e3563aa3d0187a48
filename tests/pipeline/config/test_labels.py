"""A row's label is true, what the user wrote stays, and the run says where the two collide."""

from pathlib import Path

import pytest
from support import CANYON, QUIET, ROOT, canyon, load, scenario

from bsm_core import InputError
from bsm_core._settings import imperfections
from bsm_core._settings.scenario import SPECS
from pipeline._config.folders import Folders
from pipeline._config.keys import POINT_GROUPS
from pipeline._config.request import read_request

EXAMPLES = [ROOT / "docs" / "examples"]
NUMBERS_ONLY = ("output.dir=r", "output.pictures=false", *QUIET)
pytestmark = pytest.mark.filterwarnings("ignore:Using the example")


def request(*words, text=None, folders=()):
    if text is not None:
        Path("mine.yaml").write_text(text, "utf-8")
    return read_request(["mine.yaml"] * (text is not None) + [*words], folders, multirun=True)


def column(found, key):
    return [point.scenario.get(key) for point in found.plan.points]


def saved(*words, folders=()):
    found = request(*words, folders=folders)
    return found.saved(found.plan.config).decode()


def test_static_clutter_is_there_whatever_the_file_says(bsm):
    Path("mine.yaml").write_text("clutter: {scatterers: 0}\nprotocol: no_modulation\n")
    words = "-m", "mine.yaml", "clutter=none,static", "sampling.trials=1000", *NUMBERS_ONLY
    said = bsm("run", *words).err
    assert "clutter=static overrides clutter.scatterers=0 from mine.yaml." in said
    none, static = load("r").p_e2e.values
    assert none == pytest.approx(0.83, abs=0.05) and static < 0.05


@pytest.mark.parametrize("before", ["none", "static", "drifting"])
def test_clutter_options_against_a_saved_config(folder, before):
    found = request("clutter=static,drifting", text=saved("model=sampled", f"clutter={before}"))
    assert column(found, "clutter.drift_hz") == [0, 200]
    assert column(found, "clutter.scatterers") == [8, 8]


@pytest.mark.parametrize("group", POINT_GROUPS)
def test_every_option_takes_its_effect_on_the_saved_reference(folder, group):
    text = saved("model=sampled")
    for option in set(Folders().options(group)) - {"traced"}:
        fresh = request("model=sampled", f"{group}={option}").plan.points
        assert request(f"{group}={option}", text=text).plan.points == fresh, option


def test_line_and_ideal_undo_their_siblings(folder):
    found = request("array=line", "hardware=ideal", text=saved("array=panel", "hardware=typical"))
    (point,) = found.plan.points
    flaws = [key for key in SPECS if SPECS[key].imperfection and not key.startswith("array.")]
    assert all(point.scenario.get(key) == SPECS[key].default for key in flaws)
    assert (point.scenario.array.bs_rows, point.scenario.array.tag_rows) == (1, 1)
    assert point.scenario.array.bs_elements == 64 and len(found.notes) == 2


@pytest.mark.parametrize("budget", [(), ("link.tx_power_dbm=30", "link.distance_m=20")])
def test_the_reader_is_the_phased_array_with_switching_times_and_more_loss(budget):
    points = request("hardware=phased_array,reader", *budget).plan.points
    array, reader = (point.scenario.flat() for point in points)
    more = {"hardware.bs_switch_s": 1e-6, "hardware.tag_switch_s": 1e-5}
    assert reader == array | more | {"link.reflection_loss_db": 9 if budget else 0}


def test_each_hardware_is_what_it_says_on_a_saved_phased_array(folder):
    budget = "link.tx_power_dbm=30", "link.distance_m=20"
    text = saved("hardware=phased_array", *budget)
    found = request("hardware=ideal,typical,phased_array", text=text)
    assert column(found, "hardware.bs_chains") == [None, None, 1]
    assert column(found, "hardware.per_element_power") == [False, False, True]
    assert not imperfections(found.plan.points[0].scenario)
    found = request("hardware=typical,phased_array", "hardware.bs_chains=4")
    assert column(found, "hardware.bs_chains") == [None, 4]
    tiled = "array: panel\nhardware: {bs_chains: 4, bs_chain_rows: 2}"
    assert column(request("hardware=ideal,typical", text=tiled), "hardware.bs_chain_rows") == [1, 1]


def test_ideal_hardware_has_no_flaw_of_the_users_either(folder):
    found = request("hardware=ideal", text="hardware: {bs_phase_bits: 2}\nlink: {snr_db: 3}")
    assert found.plan.points[0].scenario == scenario({"link.snr_db": 3})


def test_what_does_not_define_an_option_stays(folder):
    found = request("clutter=none,static", text="clutter: {scatterers: 5, scr_db: -9}")
    assert column(found, "clutter.scatterers") == [0, 5]
    assert column(found, "clutter.scr_db") == [-9, -9]
    assert found.notes == ["clutter=none overrides clutter.scatterers=5 from mine.yaml."]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('cluster.options.walltime: "24:00:00"', ["cluster=slurm"]),
        ("cluster: {name: slurm, options: {walltime: 24:00:00}}", []),
        ("defaults: [base, _self_]\ncluster: slurm", []),
    ],
)
def test_a_queue_option_of_the_users_stays(folder, text, words):
    Path("base.yaml").write_text("cluster: {name: serial, options: {walltime: 24:00:00}}")
    found = request(*words, text=text)
    assert (found.cluster.name, found.cluster.queue) == ("slurm", "SLURMCluster")
    assert found.queue_options["walltime"] == "24:00:00" and found.queue_options["cores"] == 1
    assert not found.notes


def test_a_swept_option_beats_a_fixed_value_only_where_its_name_would_be_false(folder):
    found = request("model=sampled", "clutter=static,drifting", "clutter.drift_hz=50")
    assert column(found, "clutter.drift_hz") == [0, 50]
    assert "clutter=static overrides clutter.drift_hz=50 from the command line." in found.notes
    fixed = request("clutter=none", "clutter.scatterers=4")
    assert column(fixed, "clutter.scatterers") == [4]
    assert fixed.notes == ["The command line overrides clutter.scatterers=0 from clutter=none."]


@pytest.mark.parametrize(
    ("words", "scatterers"),
    [
        ("clutter=none", [0]),
        ("clutter=none clutter.scatterers=4", [4]),
        ("clutter=none,static clutter.scatterers=4", [0, 4]),
    ],
)
def test_the_example_of_who_wins(folder, words, scatterers):
    found = request(*words.split(), text="clutter: {scatterers: 5, scr_db: -9}")
    assert column(found, "clutter.scatterers") == scatterers
    assert set(column(found, "clutter.scr_db")) == {-9}


def test_the_request_tells_which_keys_the_user_set(folder):
    found = request(
        "link.snr_db=-15", "clutter=none", "protocol.p_fa=0.1,0.2", text="model: theory"
    )
    assert found.user_keys == {"link.snr_db", "clutter.scatterers", "protocol.p_fa", "model"}


def test_two_labels_that_contradict_each_other_are_refused(folder):
    with pytest.raises(InputError, match=r"clutter=none and clutter\.scatterers=4 cannot both"):
        request("clutter=none,static", "clutter.scatterers=4,8")
    found = request(text="sweep: {kind: {few: {clutter: none, clutter.scatterers: 2}}}")
    assert column(found, "clutter.scatterers") == [2]


def test_channels_against_a_saved_site_and_a_saved_rician(folder):
    found = request("channel=rician,cdl_d", text=saved("channel=traced", f"channel.file={CANYON}"))
    assert [p.scenario for p in found.plan.points] == [scenario(), scenario(channel="cdl_d")]
    found = request("channel=rician,street_canyon", text=saved("channel.kappa_db=0"))
    meant = [scenario({"channel.kappa_db": 0}), scenario(canyon())]
    assert [p.scenario for p in found.plan.points] == meant


def test_a_named_protocol_and_a_plugin_displace_each_other(folder):
    own = "protocol._target_=my_protocol.SecondLook", "protocol.finalists=3"
    found = request("protocol=blind,guided", text=saved(*own, folders=EXAMPLES))
    assert [p.scenario for p in found.plan.points] == [scenario(), scenario(protocol="guided")]
    Path("protocol").mkdir()
    Path("protocol/second.yaml").write_text("_target_: my_protocol.SecondLook")
    found = request("protocol=second", text=saved("protocol=guided"), folders=EXAMPLES)
    assert found.plan.points[0].scenario.protocol.plugin.target == "my_protocol.SecondLook"


def test_an_option_sets_keys_outside_its_group(folder):
    Path("hardware").mkdir()
    lines = "# @package _global_", "codebook: flat_top", "protocol: {command_s: 1e-4}"
    Path("hardware/slow.yaml").write_text("\n".join(lines))
    found = request("hardware=ideal,slow", text=saved())
    assert column(found, "protocol.command_s") == [32e-6, 1e-4]
    assert column(found, "codebook.name") == ["spoiled", "flat_top"]


def test_a_line_that_names_an_option_beats_what_the_file_includes(folder):
    Path("config.yaml").write_text(saved("protocol=guided", "clutter=none", "link.snr_db=1"))
    found = request(text="defaults: [config, _self_]\nprotocol: halving\nclutter: static")
    assert found.plan.points[0].scenario == scenario({"protocol": "halving", "link.snr_db": 1})


def test_a_value_that_loses_gets_a_note(folder):
    Path("base.yaml").write_text("link.snr_db: 1")
    first = request(text="defaults: [_self_, base]\nlink.snr_db: 2")
    assert first.notes == ["base.yaml overrides link.snr_db=2 from mine.yaml."]
    assert not request(text="defaults: [base, _self_]\nlink.snr_db: 2").notes
    (note,) = request("experiment=outage_array", text="measure: discovery").notes
    assert note == "mine.yaml overrides measure=outage from experiment=outage_array."


@pytest.mark.parametrize(
    ("words", "note"),
    [
        ("clutter.scr_db=-100,0", "clutter.scr_db has no effect here: the tag modulates"),
        (
            "protocol=van_atta hardware.tag_phase_bits=1,8",
            "hardware.tag_phase_bits has no effect under protocol=van_atta",
        ),
        (
            "clutter=none,static link.snr_db=0,1",
            "clutter=none and clutter=static must be equal: clutter.scatterers has no effect here",
        ),
        ("model=theory sampling.seed=1,2", "sampling.seed has no effect under model=theory"),
        (
            "codebook.bs_width=null,0.0625",
            "codebook.bs_width=null and codebook.bs_width=0.0625 must be equal",
        ),
        (
            "sweep.a={x:{link.snr_db:1},y:{}} sweep.b={p:{clutter.scr_db:'${link.snr_db}'},q:{}}",
            "b=p and b=q must be equal: clutter.scr_db has no effect",
        ),
    ],
)
def test_points_that_must_be_equal_get_one_note(bsm, words, note):
    said = bsm("run", "-m", *words.split(), "sampling.trials=64", *NUMBERS_ONLY).err
    assert said.count(note) == 1
    values = load("r").p_e2e.values
    assert len(set(values.flat)) < values.size


def test_points_that_differ_get_no_such_note(folder):
    found = request("protocol=no_modulation", "clutter=none,static", "link.snr_db=0,1")
    assert not found.plan_notes() and not found.notes


@pytest.mark.parametrize(
    ("text", "words", "note"),
    [
        ("", "", "mine.yaml is empty"),
        ("model: theory", "cluster.options.account=a", "cluster.options has no effect under"),
        ("model: theory", "design.verify=false", "they are for `bsm design`"),
        ("channel.encoding: cp1251", "", "channel.encoding has no effect without channel.file"),
        (
            "defaults: [{clutter: none}, _self_]\nclutter.scatterers: 5",
            "",
            "mine.yaml overrides clutter.scatterers=0 from clutter=none.",
        ),
        (
            "sweep: {clutter.scatterers: [0, 5]}",
            "clutter=none",
            "The sweep overrides clutter.scatterers=0 from clutter=none.",
        ),
        (
            "sweep: {case: {a: {sampling.trials: 9}}}",
            "sampling.trials=5",
            "The command line overrides sampling.trials from the sweep's case.",
        ),
    ],
)
def test_nothing_that_was_written_is_dropped_without_a_word(folder, text, words, note):
    (said,) = request(*words.split(), text=text).notes
    assert note in said


def test_typical_hardware_with_and_without_a_budget(folder):
    plain = request("hardware=typical").plan.points[0].scenario.hardware
    budget = "link.tx_power_dbm=30", "link.distance_m=20"
    for found in (
        request("hardware=typical", *budget),
        request("hardware=typical", text=saved(*budget)),
    ):
        hardware = found.plan.points[0].scenario.hardware
        assert hardware.bs_phase_error_deg == plain.bs_phase_error_deg > 0
        assert (plain.isolation_db, hardware.isolation_db) == (None, 57)


def test_each_point_of_a_sweep_gets_the_hardware_of_its_own_budget(folder):
    text = """sweep:
      case:
        plain: {link.snr_db: -5}
        budget: {link.tx_power_dbm: 30, link.distance_m: 20}
        plain_again: {link.snr_db: -7}
    """
    points = request("hardware=typical", text=text).plan.points
    assert [point.scenario.hardware.isolation_db for point in points] == [None, 57, None]
    nested = "hardware.isolation_db=${with_budget:${link.distance_m}}"
    points = request(
        "hardware=typical", nested, "link.tx_power_dbm=30", "link.distance_m=40,50"
    ).plan.points
    assert [point.scenario.hardware.isolation_db for point in points] == [40, 50]


def test_a_wait_for_workers_is_noted_where_there_are_none():
    note = "cluster.wait_s has no effect under cluster=serial."
    assert request("cluster=serial", "cluster.wait_s=5").notes == [note]
    assert request("cluster.wait_s=5").notes == []


def test_a_saved_config_is_known_by_its_header_or_as_an_earlier_release_wrote_it(folder):
    header = "".join(saved().splitlines(keepends=True)[:2])
    assert request(text=f"{header}model: theory").is_saved_config
    assert not request("hardware=phased_array", text="array: panel").is_saved_config
    for run in "format_1/site_sweep", "format_2/sweep":
        config = ROOT / "tests" / "fixtures" / run / "config.yaml"
        assert request(str(config), "channel=rician").is_saved_config, run
