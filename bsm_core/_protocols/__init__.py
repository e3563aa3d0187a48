"""The protocols, by the name that `protocol=` takes."""

from bsm_core._fields import InputError
from bsm_core._protocols import baselines, rivals
from bsm_core._protocols.base import Protocol
from bsm_core._protocols.guided import Guided
from bsm_core._scenario import Scenario

BY_NAME: dict[str, type[Protocol]] = {
    "blind": Protocol,
    "guided": Guided,
    "hierarchical": rivals.Hierarchical,
    "halving": rivals.SequentialHalving,
    "van_atta": rivals.VanAtta,
    "no_modulation": baselines.NoModulation,
    "fixed_narrow": baselines.FixedNarrow,
    "no_beamforming": baselines.NoBeamforming,
    "energy_detection": baselines.EnergyDetection,
    "rssi_feedback": baselines.RssiFeedback,
    "random_scan": baselines.RandomScan,
    "compressed_sensing": baselines.CompressedSensing,
}


def protocol_of(scenario: Scenario) -> Protocol:
    """A new instance of the scenario's protocol."""
    protocol = (scenario.protocol.plugin or BY_NAME[scenario.protocol.name])()
    if not isinstance(protocol, Protocol):
        raise InputError(
            f"The protocol plug-in gave {type(protocol).__name__}, expected a bsm_core.Protocol."
        )
    return protocol
