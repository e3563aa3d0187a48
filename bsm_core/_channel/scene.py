"""All that shapes a batch's echoes beside its paths: element errors, motion and time limits."""

import math
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from bsm_core._channel.draws import Draws
from bsm_core._channel.paths import Paths
from bsm_core._numerics import ROUNDING, Complex, Index, Real, add_noise
from bsm_core._radio import Directions, element_gain
from bsm_core._settings import (
    SPEED_OF_LIGHT,
    ArraySettings,
    ElementPattern,
    HardwareSettings,
    Scenario,
)


class ElementErrors(NamedTuple):
    """Factors of shape (trials, 2, elements), real parts then imaginary; None where all are 1."""

    sending: Real | None = None
    receiving: Real | None = None
    reflecting: Real | None = None


def draw_errors(
    array: ArraySettings, hardware: HardwareSettings, rng: np.random.Generator, trials: int
) -> ElementErrors:
    """Draw each element's error factor, with a gain Gaussian in dB and a phase Gaussian in degrees.

    The BS's sending and receiving errors are independent, and the tag has phase errors only.
    The gains are scaled to an expected square of 1, so that they add no power.
    Switching one kind off leaves the draws of the others unchanged.
    """
    bs = array.bs_elements, hardware.bs_phase_error_deg, hardware.bs_gain_error_db
    tag = array.tag_elements, hardware.tag_phase_error_deg, 0.0
    if not _has_errors(hardware):
        return ElementErrors()

    def factors(
        own: np.random.Generator, elements: int, phase_deg: float, gain_db: float
    ) -> Real | None:
        if not (phase_deg or gain_db):
            return None
        halves = add_noise(np.zeros((trials, elements), np.complex64), own).view(np.float32)
        phase, level = halves.reshape(2, trials, elements)  # each of variance 1/2
        phase *= math.radians(phase_deg) * 2**0.5
        out = np.empty((trials, 2, elements), np.float32)
        np.cos(phase, out=out[:, 0])
        np.sin(phase, out=out[:, 1])
        if gain_db:
            nepers = gain_db * math.log(10) / 20
            out *= np.exp(level * (nepers * 2**0.5) - nepers**2)[:, None]
        return out

    return ElementErrors(
        *(factors(own, *end) for own, end in zip(rng.spawn(3), (bs, bs, tag), strict=True))
    )


def _has_errors(hardware: HardwareSettings) -> bool:
    return any(
        (hardware.bs_phase_error_deg, hardware.bs_gain_error_db, hardware.tag_phase_error_deg)
    )


def errors_of(scenario: Scenario, draws: Draws, trials: int) -> ElementErrors:
    """Return the errors that belong to these trials' numbers, as `draw_errors` draws them."""
    if not _has_errors(scenario.hardware):
        return ElementErrors()
    array = scenario.array
    values = 2 * max(array.bs_elements, array.tag_elements)
    return draws.take("errors", trials, partial(draw_errors, array, scenario.hardware), values)


def with_errors(values: Complex, factors: Real | None, trials: Index) -> Complex:
    """`values` (trials or 1, windows, elements) times one field of `ElementErrors`."""
    if factors is None:
        return values
    return np.asarray(values * (factors[trials, :1] + 1j * factors[trials, 1:]))


def time_limits(scenario: Scenario, draws: Draws, trials: int) -> Real:
    """Draw the seconds until each channel changes, cut off at `protocol.deadline_s`."""
    protocol = scenario.protocol
    deadline_s = math.inf if protocol.deadline_s is None else protocol.deadline_s * (1 + ROUNDING)
    lives = draws.take("coherence", trials, lambda rng, count: rng.standard_exponential(count))
    return np.minimum(protocol.coherence_s * lives, deadline_s)


def doppler_hz(directions: Directions, heading: Real, speed_mps: float, carrier_hz: float) -> Real:
    """Each path's one-way shift (speed/λ) cos(el) cos(heading - az), for a heading in radians."""
    along = directions.forward * np.cos(heading) + directions.u * np.sin(heading)
    return np.asarray(speed_mps * carrier_hz / SPEED_OF_LIGHT * along)


class Motion(NamedTuple):
    """Each path's shift, shape (trials, paths), and each tag's turning; None for none."""

    doppler_hz: Real | None
    turn_rad_s: Real | None


def draw_motion(scenario: Scenario, at_tag: Directions, draws: Draws) -> Motion:
    """Draw a uniform heading, and a way of turning of which either is as likely."""
    speed_mps, turn_deg_s = scenario.motion.speed_mps, scenario.motion.turn_deg_s
    if not (speed_mps or turn_deg_s):
        return Motion(None, None)
    heading, way = draws.take("motion", len(at_tag.u), lambda rng, n: rng.random((n, 2))).T
    shifts = doppler_hz(at_tag, 2 * np.pi * heading[:, None], speed_mps, scenario.array.carrier_hz)
    turn = np.deg2rad(turn_deg_s) * np.where(way < 0.5, -1.0, 1.0)
    return Motion(shifts if speed_mps else None, turn if turn_deg_s else None)


class TagView(NamedTuple):
    """The paths at one moment: gains through both elements, and directions at the tag."""

    gain: Complex
    directions: Directions


@dataclass(frozen=True, eq=False)
class Scene:
    """The arrays, their errors, the paths between them, and how those change."""

    array: ArraySettings
    paths: Paths
    errors: ElementErrors = field(default_factory=ElementErrors)
    motion: Motion = field(default_factory=lambda: Motion(None, None))

    @property
    def is_still(self) -> bool:
        return all(part is None for part in self.motion)

    @cached_property
    def at_start(self) -> TagView:
        """The paths as the tag sees them at time 0; shape (trials, paths)."""
        return self._through_tag_element(self._sent, self.paths.tag)

    def turned(self, trials: Index, time_s: Real) -> TagView:
        """The paths as each trial's tag sees them after turning for `time_s`, without Doppler."""
        if self.motion.turn_rad_s is None:
            return TagView(self.at_start.gain[trials], self.at_start.directions[trials])
        angle = self.motion.turn_rad_s[trials] * time_s
        return self._through_tag_element(
            self._sent[trials], self.paths.tag[trials].turned(angle[:, None])
        )

    def sight(self, trials: Index, time_s: Real) -> Directions:
        """Return the direction of path 0 at each trial's tag, after it has turned for `time_s`."""
        at_start, turn_rad_s = self.paths.tag[trials, 0], self.motion.turn_rad_s
        return at_start if turn_rad_s is None else at_start.turned(turn_rad_s[trials] * time_s)

    @cached_property
    def _sent(self) -> Complex:
        """The paths' gains with the BS element's pattern."""
        return _through(self.array.pattern("bs"), self.paths.gain, self.paths.bs)

    def _through_tag_element(self, gain: Complex, directions: Directions) -> TagView:
        return TagView(_through(self.array.pattern("tag"), gain, directions), directions)


def _through(pattern: str | ElementPattern, gain: Complex, directions: Directions) -> Complex:
    """The paths' gains after one pass through an element with this pattern."""
    return gain if pattern == "isotropic" else gain * element_gain(pattern, directions)
