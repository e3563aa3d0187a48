"""Every experiment at a small size. Run this file to store their results again, as a fixture."""

import io
import tarfile
import tempfile
from pathlib import Path

import yaml
from support import FIXTURES, QUIET, ROOT, load

from pipeline._cli import main
from pipeline._results import netcdf_bytes

ARCHIVE = FIXTURES / "small_sweeps.tar.xz"
STAGED = yaml.safe_load((ROOT / "dvc.yaml").read_text())["vars"][0]["experiments"]
EXPERIMENTS = [*STAGED, "protocols", "comparison"]
SMALLER = {
    "spectra": ["sampling.trials=24"],
    "false_peaks": ["sampling.trials=2000"],
    "discovery_waveform": ["codebook.tag_width=0.125,0.5,2"],
    "outage_paths": ["channel.paths=2,8"],
    "feasible_region": ["codebook.bs_width=0.125,0.25,0.5", "codebook.tag_width=0.125,0.275,1"],
    "protocols": ["codebook.tag_width=0.25,0.5", "protocol=blind,guided,van_atta"],
    "comparison": ["codebook.tag_width=0.25,0.5"],
    "tag_switching": ["hardware.tag_switch_s=1e-5,1e-3"],
    "phase_noise": ["link.distance_m=1,8,16", "hardware.phase_noise_dbc_hz=-130,-90"],
    "inventory": ["tags.count=1,5"],
    "chains": ["hardware.bs_chains=1,4,32"],
    "readings": ["sampling.trials=2000"],
    **{
        name: [
            "clutter.scr_db=-30,10",
            "channel.kappa_db=0,15",
            "codebook.tag_width=0.5,1",
            "protocol.p_req=0.8",
            "protocol.p_fa=0.003",
        ]
        for name in ("ablations", "baselines")
    },
}


def overrides(name):
    smaller = SMALLER.get(name, [])
    trials = [] if "sampling.trials" in str(smaller) else ["sampling.trials=128"]
    return [f"experiment={name}", *trials, *smaller]


def simulate_into(folder, names):
    where = f"output.store={folder}/store", "output.overwrite=true", "output.pictures=false"
    for name in names:
        words = *overrides(name), f"output.dir={folder}/{name}", *where, *QUIET
        assert main(["run", "-m", *words]) == 0


def pack(folder):
    """No figure or page reads the results by link, or the tag's patterns finer than 1 dB."""
    with tarfile.open(ARCHIVE, "w:xz") as archive:
        for name in EXPERIMENTS:
            data = load(Path(folder, name)).drop_dims("link", errors="ignore")
            if "reflection_db" in data:
                data["reflection_db"] = data["reflection_db"].round().astype("float32")
            member, content = tarfile.TarInfo(f"{name}/result.nc"), netcdf_bytes(data)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))


def unpack(file, folder):
    with tarfile.open(file) as archive:
        for member in archive:
            (folder / member.name).parent.mkdir()
            (folder / member.name).write_bytes(archive.extractfile(member).read())
    return folder


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        simulate_into(scratch, EXPERIMENTS)
        pack(scratch)
