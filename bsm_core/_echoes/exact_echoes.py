"""The echoes at every sample, written out plainly in double precision, for `sampled`."""

from typing import NamedTuple

import numpy as np

from bsm_core._channel import Clutter, Scene, with_errors
from bsm_core._numerics import Complex, Index, Real
from bsm_core._radio import Directions, panel_response

_STEADY = np.ones((1, 1, 1, 1), complex)


class Source(NamedTuple):
    """Something that the BS receives, whose samples are `vectors @ signals`.

    `vectors` has shape (trials, windows, M, parts), and `signals` broadcasts to
    (trials, windows, parts, samples).
    """

    vectors: Complex
    signals: Complex = _STEADY


class ExactEchoes:
    """The tag's echo. Codewords have shape (trials, windows, elements)."""

    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self.to_paths, self.from_paths = _bs_responses(scene, scene.paths.bs)
        everyone = np.arange(len(scene.paths.gain))
        self.gain, self.at_tag = self._at_tag(everyone, np.zeros((len(everyone), 1)))

    def source(
        self,
        trials: Index,
        bs: Complex,
        tag: Complex,
        middle_s: Real,
        offsets_s: Real,
        *,
        mirrored: bool,
    ) -> Source:
        """Return the echo Hᵀ Φ H w of these weights, at `offsets_s` from each window's middle.

        `mirrored` means a Van Atta tag, which sends from element N - 1 - n what element n receives.
        """
        (shifts, turning), back = self.scene.motion, self.from_paths[trials, None]
        gain, at_tag = (
            (self.gain[trials], self.at_tag[trials])
            if turning is None
            else self._at_tag(trials, middle_s)
        )
        if shifts is not None:
            radians_s = 2j * np.pi * shifts[trials, None, :, None]
            gain = (
                gain * np.exp(radians_s * middle_s[..., None, None]) * np.exp(radians_s * offsets_s)
            )
        field = at_tag.swapaxes(2, 3) @ (gain * (bs @ self.to_paths[trials])[..., None])
        coefficients = with_errors(tag, self.scene.errors.reflecting, trials)[..., None]
        leaving = gain * (at_tag @ (coefficients * (field[:, :, ::-1] if mirrored else field)))
        if shifts is None:
            return Source(back @ leaving)
        return Source(back.repeat(bs.shape[1], axis=1), leaving)

    def _at_tag(self, trials: Index, time_s: Real) -> tuple[Complex, Complex]:
        """Gains (trials, times, paths, 1) and responses (..., N) after turning, without Doppler."""
        gain, directions = self.scene.turned(trials.repeat(time_s.shape[1]), time_s.ravel())
        response = panel_response(self.scene.array.tag, directions.u, directions.v)
        return gain.reshape(*time_s.shape, -1, 1).astype(complex), response.reshape(
            *time_s.shape, *response.shape[1:]
        )


class ExactClutter:
    """The echo of unmodulated scatterers. Codewords have shape (trials, windows, M)."""

    def __init__(self, scene: Scene, clutter: Clutter) -> None:
        self.clutter = clutter
        self.to_clutter, self.from_clutter = _bs_responses(scene, clutter.directions)

    def source(
        self, trials: Index, bs: Complex, offsets_s: Real, middle_s: Real | None = None
    ) -> Source:
        """H_sc w at these offsets from each window's middle.

        Without `middle_s`, the scatterers' phases are the same in the middle of every window.
        """
        lit = self.clutter.gain[trials, None] * (bs @ self.to_clutter[trials])
        back, radians_s = self.from_clutter[trials, None], 2j * np.pi * self.clutter.doppler_hz
        if not radians_s.any():
            return Source(back @ lit[..., None])
        if middle_s is not None:
            lit = lit * np.exp(radians_s[trials, None] * middle_s[..., None])
        return Source(back * lit[:, :, None], np.exp(radians_s[trials, None, :, None] * offsets_s))


def _bs_responses(scene: Scene, directions: Directions) -> tuple[Complex, Complex]:
    """The BS's sending and receiving responses, each of shape (trials, M, directions)."""
    response = panel_response(scene.array.bs, directions.u, directions.v)
    everyone = np.arange(len(response))
    sending, receiving = (
        with_errors(response, errors, everyone).swapaxes(1, 2)
        for errors in (scene.errors.sending, scene.errors.receiving)
    )
    return sending, receiving
