"""The base class of all protocols, which is the paper's own, and how one is named and built."""

import difflib
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from bsm_core._air import Air, Trigger
from bsm_core._radio import Beams, Pick
from bsm_core._settings import PROTOCOLS, InputError, Scenario, Signalling, Traits


class Lock(NamedTuple):
    """The codewords on which a protocol settles, one at each end for each trial that triggered.

    Attributes:
        bs: The BS's codewords, as `codebook[index]`. `index` has shape (trials,), in the order
            of `trigger.trials`.
        tag: The tag's codewords, likewise.

    Example:
        Two trials, which lock the BS on different beams and the tag on the same:

        >>> from bsm_core import Scenario, bs_codebook, tag_codebook
        >>> lock = Lock(bs_codebook(Scenario())[[15, 16]], tag_codebook(Scenario())[[0, 0]])
        >>> lock.bs.beams.centres[lock.bs.index].tolist()
        [-0.03125, 0.03125]
    """

    bs: Pick
    tag: Pick


class Protocol:
    """The paper's blind protocol, and the base class of every other: override what differs.

    A protocol sees only the `Air`, and works on a whole batch of trials at once. bsm calls
    `discover` and then `align`. With `codebook.oversampling` above 1 it then refines the lock, at
    each end whose codebook has a fine form.

    Attributes:
        signalling: What the BS listens for. "designed" is the configured tag waveform, and
            "random_tone" a tone dealt at random. "carrier" and "energy" are a tag that does not
            modulate, found by correlating with the downlink or by the samples' plain energy.
        ignores: The config keys that have no effect under this protocol, such as a width where
            it fixes its own. A run that sets one says so.

    Example:
        A BS that sweeps twice, and adds the energies:

        >>> from bsm_core import Sampling, Scenario, estimate
        >>> class TwoSweeps(Protocol):
        ...     def choose_bs(self, air, trigger):
        ...         beams = air.bs_codebook()
        ...         total = sum(air.energies(trigger.trials, beams) for _ in range(2))
        ...         return beams[total.argmax(axis=1)]
        >>> scenario = Scenario().replace({"protocol.plugin": TwoSweeps})
        >>> estimate(scenario, Sampling(trials=100))["dwells"].value
        96.0
    """

    signalling: Signalling = "designed"
    ignores: tuple[str, ...] = ()

    def default_tag(self, air: Air) -> Beams:
        """Give the codebook over which the tag hops until it is found.

        Args:
            air: The measurements and codebooks of this batch of trials.

        Returns:
            The tag's broad codebook, of width `codebook.tag_width`.
        """
        return air.tag_codebook()

    def discover(self, air: Air) -> Trigger:
        """Run phase I: wait for a frame whose tagged energy crosses the threshold.

        Args:
            air: The measurements and codebooks of this batch of trials.

        Returns:
            The numbers of the trials that triggered in time, and what the BS observed in each.
        """
        return air.discover(self.default_tag(air))

    def align(self, air: Air, trigger: Trigger) -> Lock:
        """Run phases II and III, which are `choose_bs` and then `choose_tag`.

        Args:
            air: The measurements and codebooks of this batch of trials.
            trigger: The result of `discover`.

        Returns:
            One codeword at each end for each of `trigger.trials`.
        """
        bs = self.choose_bs(air, trigger)
        return Lock(bs, self.choose_tag(air, trigger, bs))

    def choose_bs(self, air: Air, trigger: Trigger) -> Pick:
        """Run phase II: sweep the BS's codebook while the tag holds the codeword that triggered.

        Args:
            air: The measurements and codebooks of this batch of trials.
            trigger: The result of `discover`.

        Returns:
            The BS's codewords, as `codebook[index]` with an index of shape (trials,).
        """
        return strongest_bs(air, trigger, air.bs_codebook())

    def choose_tag(self, air: Air, trigger: Trigger, bs: Pick) -> Pick:
        """Run phase III: sweep the tag's narrowest codebook under the chosen BS beam.

        Args:
            air: The measurements and codebooks of this batch of trials.
            trigger: The result of `discover`.
            bs: The result of `choose_bs`.

        Returns:
            The tag's codewords, as `codebook[index]` with an index of shape (trials,).
        """
        beams = air.narrow_tag_codebook()
        return beams[air.energies(trigger.trials, bs, beams).argmax(axis=1)]


def strongest_bs(air: Air, trigger: Trigger, beams: Beams) -> Pick:
    return beams[air.energies(trigger.trials, beams).argmax(axis=1)]


def first_codeword(beams: Beams, trigger: Trigger) -> Pick:
    return beams[np.zeros(len(trigger.trials), np.int64)]


_DIGITAL = "a calibrated receiver on every antenna"
_ANY_CHAINS = "a receiver on every antenna, or fewer chains at a loss"
_Class = TypeVar("_Class", bound=type[Protocol])


def register(name: str, *needs: str, **traits: Any) -> Callable[[_Class], _Class]:
    """Return a decorator that offers a class as `protocol=name`.

    `needs` is what it needs beside its receivers, in words. `traits` are fields of `Traits`.
    """

    def add_to_catalogue(cls: _Class) -> _Class:
        PROTOCOLS[name] = Traits(
            build=cls,
            signalling=cls.signalling,
            ignores=cls.ignores,
            needs="; ".join([_DIGITAL if traits.get("digital_only") else _ANY_CHAINS, *needs]),
            **traits,
        )
        return cls

    return add_to_catalogue


register("blind", bs_sweep=True)(Protocol)


def protocol_of(scenario: Scenario) -> Protocol:
    """A new instance of the scenario's plug-in, or else of its built-in protocol."""
    _check_chains(scenario)
    protocol = (scenario.protocol.plugin or PROTOCOLS[scenario.protocol.name].build)()
    if not isinstance(protocol, Protocol):
        raise InputError(
            f"The protocol plug-in gave {type(protocol).__name__}, expected a bsm_core.Protocol."
        )
    return protocol


def _check_chains(scenario: Scenario) -> None:
    name, chains = scenario.protocol.name, scenario.hardware.bs_chains
    is_run = not scenario.protocol.plugin and scenario.measure != "ceiling"
    if is_run and PROTOCOLS[name].digital_only and chains not in (None, scenario.array.bs_elements):
        raise InputError(
            f"protocol={name} reads the tag's direction from the phases of all "
            f"{scenario.array.bs_elements} antennas, but hardware.bs_chains={chains}. Set "
            "hardware.bs_chains=null, or take protocol=guided, which works on any number of chains."
        )


def near_misses(protocol: Protocol) -> dict[str, str]:
    """Map each likely misspelling in a protocol's class to the name that it fails to override."""
    kind = type(protocol)
    overridable = [name for name in vars(Protocol) if not name.startswith("_")]
    kept = [name for name in overridable if getattr(kind, name) is getattr(Protocol, name)]
    own = (name for name in dir(kind) if name not in dir(Protocol) and not name.startswith("_"))
    closest = {name: difflib.get_close_matches(name.lower(), overridable, 1, 0.75) for name in own}
    return {name: close[0] for name, close in closest.items() if close and close[0] in kept}
