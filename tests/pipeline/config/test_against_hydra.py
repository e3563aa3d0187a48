"""Random files, options and overrides, composed by plain Hydra and by bsm.

They must agree but for the differences that docs/configs.md lists. Of those, two reach these cases:
a key needs no +, and an option that the command line names beats the files.
"""

import random
import warnings
from collections import Counter
from pathlib import Path

import hydra
import pytest
import yaml
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from bsm_core import InputError
from pipeline._config.keys import KEYS, flatten, nest
from pipeline._config.request import composed_yaml

VALUES = {
    "link.snr_db": [-20, 3.5, "${channel.kappa_db}", "${oc.env:BSM_TEST_DB}", "???"],
    "channel.kappa_db": [0, -2.5, 12],
    "channel.paths": [2, 24, "${clutter.scatterers}"],
    "clutter.scatterers": [0, 3, 16],
    "clutter.scr_db": [-40, 1e1, "${link.snr_db}"],
    "waveform.pulse": ["rrc", "sinc"],
    "waveform.two_tap": [True, False],
    "hardware.tag_phase_bits": [None, 1, 4],
    "sampling.trials": [10, 5000],
    "output.dir": ["out/a", "out/${channel.paths}", r"out/\${literal}"],
    "tracking.experiment": ["mine", "${waveform.pulse}"],
    "cluster.options.memory": ["2GiB", "8GiB"],
    "cluster.options.job_extra_directives": [["--exclusive"], ["-N1", "--requeue"]],
    "cluster.options.scheduler_options": [{"port": 8786}, {"idle_timeout": "9s"}],
}
GLOBAL = "# @package _global_\n"
OPTIONS = {
    "channel": ["open", "urban/dense"],
    "clutter": ["sparse", "heavy"],
    "cluster/options": ["small", "big"],
    "site": ["yard", "hall"],
}


def settings(rng, under="", most=4):
    names = [key for key in VALUES if key.startswith(under)]
    chosen = rng.sample(names, rng.randint(1, min(most, len(names))))
    return {key: rng.choice(VALUES[key]) for key in chosen}


def write(name, flat, defaults=None, header="", rng=None):
    """With `rng`, a section may come through a YAML merge, with a decoy that its own line beats."""
    body = nest(flat)
    text = yaml.safe_dump({"defaults": defaults}) if defaults else ""
    for section, content in body.items():
        if rng and isinstance(content, dict) and rng.random() < 0.4:
            first, value = next(iter(content.items()))
            merge = yaml.safe_dump(content | {first: 1}, default_flow_style=True, width=999).strip()
            own = yaml.safe_dump({first: value}, default_flow_style=True, width=999).strip()[1:-1]
            text += f"{section}: {{{own}, <<: {merge}}}\n"
        else:
            text += yaml.safe_dump({section: content})
    Path("conf", name).parent.mkdir(parents=True, exist_ok=True)
    Path("conf", name).write_text(header + text)


def write_options(rng):
    """Gives what each option sets. A group's second option may build on its first."""
    sets = {}
    for group, options in OPTIONS.items():
        prefix = "" if group == "site" else group.replace("/", ".") + "."
        for option in options:
            own = settings(rng, prefix, 2)
            builds = option != options[0] and "/" not in option and rng.random() < 0.5
            local = {key.removeprefix(prefix): value for key, value in own.items()}
            defaults = [options[0], "_self_"] if builds else None
            write(f"{group}/{option}.yaml", local, defaults, GLOBAL * (not prefix))
            own = {key: value for key, value in own.items() if value != "???"}
            sets[group, option] = (sets[group, options[0]] if builds else {}) | own
    return sets


def write_files(rng):
    """Gives the groups that have a place in a defaults list."""
    placed = rng.sample(list(OPTIONS), rng.randint(0, 4))
    lists = {"main": [], "base": []}
    for group in placed:
        option = rng.choice([*OPTIONS[group] * 4, None, "???"])
        lists[rng.choice(list(lists))].append({group: option})
    lists["main"] += [
        "base",
        *rng.sample(["extra", {"optional local": "absent"}], rng.randint(0, 2)),
    ]
    for entries in lists.values():
        entries.append("_self_")
        rng.shuffle(entries)
    trial = [{f"override /{g}": rng.choice(OPTIONS[g])} for g in placed if rng.random() < 0.5]
    lists["main"].append({"experiment": rng.choice([None, "trial"])})
    write("experiment/trial.yaml", settings(rng), trial, GLOBAL)
    write("extra.yaml", settings(rng))
    for name, entries in lists.items():
        write(f"{name}.yaml", settings(rng), entries, rng=rng)
    return placed


def spelled(value):
    if isinstance(value, dict):
        return "{" + ",".join(f"{name}:{spelled(item)}" for name, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(spelled, value)) + "]"
    if isinstance(value, str):
        return f"'{value}'" if "\\" in value else value
    return yaml.safe_dump(value).split()[0]


def overrides(rng, placed, sets):
    """The words for bsm, and the same for Hydra with the two differences written out."""
    named = {group: rng.choice(OPTIONS[group]) for group in placed if rng.random() < 0.3}
    if "site" in named:  # the order between two named options is not at stake here
        named = {"site": named["site"]}
    ours = [f"{group}={option}" for group, option in named.items()]
    ours += [f"~{group}" for group in placed if group not in named and rng.random() < 0.1]
    ours += ["experiment=trial"] * (rng.random() < 0.3)
    if "site" not in placed and not named and rng.random() < 0.3:
        named["site"] = "yard"
        ours.append("+site=yard")
    theirs = list(ours)
    for choice in named.items():
        physics = [
            x for x in sets[choice].items() if not x[0].startswith(("cluster", "output", "tr"))
        ]
        theirs += [f"++{key}={spelled(value)}" for key, value in physics]
    for key, value in list(settings(rng, most=3).items())[1:]:
        section, _, name = key.rpartition(".")
        word = rng.choice([f"{key}={spelled(value)}", f"{section}={spelled({name: value})}"])
        if rng.random() < 0.25 and key in KEYS:
            ours.append(f"~{key}")
            theirs += [f"++{key}=1", f"~{key}"]
        elif value != "???":
            ours.append(rng.choice(["", "+", "++"]) + word)
            theirs.append(f"++{word}")
    return ours, theirs


def by_hydra(words):
    with hydra.initialize_config_dir(str(Path("conf").resolve()), version_base="1.3"):
        config = hydra.compose("main", words)
    given = flatten(OmegaConf.to_container(config))
    defaults = {key: KEYS[key].default for key in VALUES if key in KEYS}
    whole = OmegaConf.create(nest(defaults | given))
    if given.get("link.snr_db") == "???":
        return "???"
    return flatten(OmegaConf.to_container(whole, resolve=True))


def by_bsm(words):
    config = OmegaConf.create(composed_yaml(["conf/main.yaml", *words])[0])
    if OmegaConf.is_missing(config.link, "snr_db"):
        return "???"
    printed = flatten(OmegaConf.to_container(config, resolve=True))
    return {key: value for key, value in printed.items() if key in VALUES}


def compare(seed):
    rng = random.Random(seed)
    sets = write_options(rng)
    ours, theirs = overrides(rng, write_files(rng), sets)
    try:
        with warnings.catch_warnings(action="ignore"):
            expected = by_hydra(theirs)
    except (HydraException, OmegaConfBaseException) as refusal:
        assert "You must specify" in str(refusal), (seed, refusal)
        with pytest.raises(InputError, match="You must specify"):
            by_bsm(ours)
        return "refused"
    if isinstance(expected, dict) and isinstance(expected["link.snr_db"], str):
        expected = {k: float(v) if v == "7.5" else v for k, v in expected.items()}
    assert by_bsm(ours) == expected, (seed, ours)
    return "missing" if expected == "???" else "composed"


@pytest.mark.parametrize(
    "seeds",
    [
        pytest.param([0, 1, 2, 3, 7, 29], id="few"),  # 7 is refused, and 29 lacks a value
        pytest.param(range(300), id="many", marks=pytest.mark.exhaustive),
    ],
)
def test_bsm_composes_as_hydra_does(folder, monkeypatch, seeds):
    monkeypatch.setenv("BSM_TEST_DB", "7.5")
    outcomes = Counter(map(compare, seeds))
    assert outcomes["composed"] > 0.6 * len(seeds) and len(outcomes) == 3, outcomes
