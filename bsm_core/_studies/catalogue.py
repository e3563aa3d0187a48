"""The studies, by the name that `study.name` takes."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from bsm_core._estimate import Simulate
from bsm_core._settings import InputError, Sampling, Scenario
from bsm_core._studies import attempts, beams_and_waveforms, law, tuning
from bsm_core._studies.table import Table

_STUDIES: dict[str, Callable[..., Table]] = {
    "patterns": beams_and_waveforms.patterns,
    "tag_energy": beams_and_waveforms.energies,
    "design_law": law.design_law,
    "readings": law.readings,
    "spectra": attempts.spectra,
    "timeline": attempts.timeline,
    "tuning": tuning.tuning,
}


class Study:
    """A config's `study` section. An unknown name, or a wrong argument, raises `InputError`."""

    def __init__(self, section: Mapping[str, Any]) -> None:
        self.arguments = dict(section)
        self.name = str(self.arguments.pop("name", None))
        if self.name not in _STUDIES:
            raise InputError(f"study.name: got {self.name}, expected one of {', '.join(_STUDIES)}.")
        try:
            inspect.signature(_STUDIES[self.name]).bind("scenario", "sampling", **self.arguments)
        except TypeError as error:
            raise InputError(f"study {self.name}: {error}.") from None

    @property
    def takes_sweep(self) -> bool:
        """Whether it works on all points, by `simulate`. Others take the first, in this process."""
        return self.name == "tuning"

    def run(
        self,
        sizes: dict[str, int],
        scenarios: Sequence[Scenario],
        sampling: Sampling,
        simulate: Simulate,
    ) -> Table:
        subject = tuning.Sweep(sizes, scenarios, simulate) if self.takes_sweep else scenarios[0]
        return _STUDIES[self.name](subject, sampling, **self.arguments)
