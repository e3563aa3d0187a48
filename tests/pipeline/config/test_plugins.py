"""Plug-ins through the command and `simulate`: their files, and sweeps of their arguments."""

import runpy
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from support import QUIET, ROOT, assert_same_bits, load, scenario

from bsm_core import InputError, Sampling, design
from pipeline import load_scenario, save_design, simulate

EXAMPLES = ROOT / "docs" / "examples"
SECOND_LOOK = runpy.run_path(str(EXAMPLES / "my_protocol.py"))["SecondLook"]
STUDY = runpy.run_path(str(EXAMPLES / "study" / "my_models.py"))
QUICK = (*QUIET, "sampling.trials=500", "output.pictures=false")
LEARNT = """
import numpy as np
from bsm_core import Protocol

class Learnt(Protocol):
    def __init__(self, weights):
        self.sign = np.load(weights[0] if isinstance(weights, list) else weights)

    def choose_bs(self, air, trigger):
        beams = air.bs_codebook()
        return beams[(self.sign * air.energies(trigger.trials, beams)).argmax(axis=1)]
"""


@pytest.fixture
def learnt(folder):
    Path("learnt.py").write_text(LEARNT)
    np.save("w.npy", 1.0)
    return "protocol._target_=learnt.Learnt"


@pytest.mark.parametrize("weights", ["w.npy", "[w.npy]"])
def test_retrained_weights_reuse_no_shard_and_a_run_repeats_from_its_copy(bsm, learnt, weights):
    words = "run", learnt, f"protocol.weights={weights}", *QUICK
    bsm(*words, "output.dir=good")
    np.save("w.npy", -1.0)
    bsm(*words, "output.dir=bad")
    assert load("good").p_e2e > 0.7 and load("bad").p_e2e < 0.05
    Path("w.npy").unlink()
    bsm("run", "good/config.yaml", *QUICK, "output.dir=again", "output.store=other")
    assert load("again").p_e2e == load("good").p_e2e


def test_a_file_is_found_beside_the_config_that_names_it(bsm, learnt):
    Path("conf/protocol").mkdir(parents=True)
    Path("conf/protocol/mine.yaml").write_text("_target_: learnt.Learnt\nweights: w.npy\n")
    np.save("conf/protocol/w.npy", -1.0)
    bsm("run", "-cd", "conf", "protocol=mine", *QUICK, "output.dir=r")
    assert load("r").p_e2e < 0.05


def test_a_folder_and_a_huge_file_are_not_taken_in_silence(bsm, learnt):
    Path("model").mkdir()
    assert "model is a folder" in bsm("run", learnt, "protocol.weights=model", status=2).err
    with Path("huge.npy").open("wb") as file:
        file.truncate(2**29)
    assert "512 MiB, expected" in bsm("run", learnt, "protocol.weights=huge.npy", status=2).err


def test_a_design_from_python_takes_a_plugins_file_along(bsm, learnt):
    small = load_scenario(learnt, "protocol.weights=w.npy", "array.bs_elements=4")
    save_design(design(small, sampling=Sampling(trials=100)), "d")
    Path("w.npy").unlink()
    bsm("run", "d/config.yaml", *QUICK, "output.dir=r")


@pytest.mark.slow
def test_workers_get_a_plugins_file_from_the_driver(bsm, learnt):
    """The plug-in removes the original when the driver builds it, so no worker can read that."""
    removing = (
        "        from pathlib import Path; Path('w.npy').unlink(missing_ok=True)\n\n    def ch"
    )
    Path("learnt.py").write_text(LEARNT.replace("\n    def ch", removing))
    words = "run", learnt, "protocol.weights=w.npy", "sampling.trials=2e4", "output.pictures=false"
    bsm(*words, "cluster=local", "cluster.workers=1", "tracking=none", "output.dir=far")
    np.save("w.npy", 1.0)
    bsm(*words, *QUIET, "output.dir=near", "output.store=other")
    assert_same_bits("far", "near")


def test_an_argument_is_swept_beside_a_built_in_protocol_in_the_command_and_in_python(bsm):
    Path("conf/protocol").mkdir(parents=True)
    Path("conf/protocol/second.yaml").write_text("_target_: my_protocol.SecondLook\n")
    words = "run", "-m", "-cd", "conf", "-cd", str(EXAMPLES), "protocol=blind,second", *QUICK
    said = bsm(*words, "protocol.finalists=2,5", "output.dir=r")
    assert "protocol.finalists has no effect on a built-in protocol" in said.out + said.err
    assert load("r").dwells.values.tolist() == [[64, 64], [66, 69]]
    bsm("run", "r/config.yaml", *QUICK, "output.dir=again")
    assert_same_bits("r", "again")
    assert "Did you mean protocol.finalists?" in bsm(*words, "protocol.finalist=2", status=2).err

    sweep = {"protocol": ["blind", SECOND_LOOK], "protocol.finalists": np.array([2, 5])}
    with pytest.warns(UserWarning, match="must be equal") as told:
        result = simulate(sampling=Sampling(trials=500), sweep=sweep)
    assert len(told) == 1 and result.protocol.values.tolist() == ["blind", "SecondLook"]
    assert np.array_equal(result.p_e2e, load("r").p_e2e)
    with pytest.raises(InputError, match=r"protocol\.finalists: not a setting"):
        simulate(sweep={"protocol.finalists": [2, 5]})


def test_a_channel_and_clutter_are_swept_in_the_command_and_in_python(bsm):
    shutil.copy(EXAMPLES / "study" / "my_models.py", ".")
    own = "channel._target_=my_models.nakagami", "clutter._target_=my_models.k_distributed"
    more = "clutter.shape=0.5", "hardware.dynamic_range_db=20"
    bsm("run", "-m", *own, *more, "channel.m=0.5,8", *QUICK, "output.dir=r")
    deep, shallow = load("r").p_e2e.values
    assert deep < shallow - 0.1
    base = scenario({"channel.plugin": STUDY["nakagami"], "hardware.dynamic_range_db": 20})
    sweep = {"clutter": [None, partial(STUDY["k_distributed"], shape=0.5)], "channel.m": [0.5, 8]}
    result = simulate(base, Sampling(trials=500), sweep=sweep)
    assert result.p_e2e.sel(clutter="k_distributed(shape=0.5)").values.tolist() == [deep, shallow]


def test_a_mistyped_key_of_a_group_that_takes_plugins_names_its_file_and_line(bsm):
    Path("my.yaml").write_text("channel:\n  paths: 4\n  kapa_db: 3\n")
    said = bsm("run", "my.yaml", status=2).err
    assert "my.yaml" in said and "line 3" in said and "Did you mean channel.kappa_db?" in said
