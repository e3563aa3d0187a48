"""Reading the tag's direction from the phases across the BS's antennas, and aiming there."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bsm_core._air import Air
from bsm_core._numerics import (
    WIDTH,
    Complex,
    Index,
    Real,
    aligned,
    contiguous,
    inline,
    kernel,
    load,
    peek,
    swap_parts,
    totals,
    turn,
    zeros,
)
from bsm_core._radio import Beams, Pick, cell_of, panel_response, round_codewords
from bsm_core._receiver import ReceiveBeams, receive_beams

_NEWTON_STEPS = 2


class Arrival(NamedTuple):
    """The peak of each trial's receive spectrum: its direction, and its power over the noise."""

    u: Real
    v: Real
    height: Real
    beam: Index
    """The receive beam from which the peak was sought."""


class _Line(NamedTuple):
    """Scratch memory for the values along one axis of the array."""

    values: Complex
    places: Real
    """For each float of `values`: its element's offset from the centre, and -1 if real, else 1."""


class Aiming:
    """Direction finding at a BS that has a receiver on every antenna.

    An `aim` is the number of a receive beam in `receive`, and of the narrow transmit beam in
    `beams` that points the same way.
    """

    def __init__(self, air: Air) -> None:
        self.panel, self.receive = air.array.bs, receive_beams(air.array.bs)
        self.beams = _transmit_beams(self.receive, air.phase_bits()[0])

    def strongest(self, outputs: Complex) -> Index:
        """Return each trial's receive beam with the most power in `outputs` (trials, dwells, M)."""
        return np.asarray(self.receive.summed_spectrum(outputs).argmax(axis=1))

    def amplitudes(self, outputs: Complex, aim: Index) -> tuple[Real, Real]:
        """Return each dwell's amplitude in the aimed receive beam, and over all directions.

        The first is |a(aim)ᴴ y| / √M. The second adds the energy outside that beam, as far as it
        stands out of the noise. Both have shape (trials, dwells).
        """
        in_beam, in_all = np.empty((2, *outputs.shape[:2]), np.float32)
        y, others = contiguous(outputs, np.complex64).view(np.float32), outputs.shape[2] - 1
        table, noise = _combiner_table(self.receive), np.float32(others + others**0.5)
        _beam_amplitudes(y, contiguous(aim, np.int64), table, noise, in_beam, in_all)
        return in_beam, in_all

    def arrival(self, echo: Complex, aim: Index) -> Arrival:
        """Return the receive spectrum's peak near each aim, for echoes of shape (trials, M)."""
        panel, start = self.panel, self.receive.directions[aim]
        found = Arrival(start.u, start.v.copy(), np.empty(len(aim)), aim.copy())
        y = contiguous(echo, np.complex64).reshape(len(aim), panel.rows, panel.columns)
        _climb_to_peak(y, found, _line(panel.rows), _line(panel.columns))
        return found

    def cell(self, beams: Beams, u: Real, v: Real) -> Pick:
        """Return the codeword whose cell holds each direction, or is nearest to it."""
        u, v = ((x + 1) % 2 - 1 for x in (u, v))  # at λ/2, directions 2 apart look the same
        return beams[cell_of(self.panel, beams.grid, u, v, nearest=True)]


@lru_cache(maxsize=8)
def _transmit_beams(receive: ReceiveBeams, bits: int | None) -> Beams:
    """One narrowest transmit beam along each receive beam."""
    panel, where = receive.panel, receive.directions
    phasors = panel_response(panel, where.u, where.v).conj()
    weights = round_codewords(phasors, bits, panel, (where.u, where.v), panel.narrowest)
    weights /= panel.elements**0.5
    return Beams(
        weights, where.u, panel.narrowest, verticals=where.v, panel=panel, name="bs_aiming"
    )


@lru_cache(maxsize=8)
def _combiner_table(receive: ReceiveBeams) -> Real:
    """What multiplies a vector's floats for a beam's real and imaginary part; (beams, 2, 2M)."""
    weights = receive.combiners.conj()
    return np.stack([weights, np.complex64(1j) * weights], axis=1).view(np.float32)


@kernel
def _beam_amplitudes(y: Any, aim: Any, table: Any, noise: Any, in_beam: Any, in_all: Any) -> None:
    """The loop of `Aiming.amplitudes`."""
    size = y.shape[2]
    whole = size - size % WIDTH
    for i in range(len(y)):
        for j in range(y.shape[1]):
            first, row = (i * y.shape[1] + j) * size, 2 * aim[i] * size
            real, imag, squares = zeros(), zeros(), zeros()
            for at in range(0, whole, WIDTH):
                values = load(y, first + at)
                real = real + values * load(table, row + at)
                imag = imag + values * load(table, row + size + at)
                squares = squares + values * values
            (a, b), total = totals(real, imag), totals(squares, squares)[0]
            for at in range(whole, size):
                value = peek(y, first + at)
                a += value * peek(table, row + at)
                b += value * peek(table, row + size + at)
                total += value * value
            in_beam[i, j] = np.sqrt(a * a + b * b)
            in_all[i, j] = np.sqrt(max(a * a + b * b, total - noise))


@inline
def _phasor(direction: Any) -> Any:
    """Return exp(jπ direction), which undoes the phase step between neighbouring antennas."""
    angle = np.float32(np.pi * direction)
    return np.complex64(complex(np.cos(angle), np.sin(angle)))


def _line(count: int) -> _Line:
    floats = -(-2 * count // WIDTH) * WIDTH
    offsets, signs = np.arange(floats) // 2 - (count - 1) / 2, np.arange(floats) % 2 * 2 - 1
    return _Line(aligned((floats,)).view(np.complex64), np.array([offsets, signs], np.float32))


@inline
def _complex_sum(interleaved: Any, signs: Any) -> Any:
    """Return the sum of the complex numbers in one vector of interleaved parts."""
    both, difference = totals(interleaved, interleaved * signs)
    return complex(both - difference, both + difference) / 2


@inline
def _newton_step(axis: _Line, count: int, direction: Any) -> Any:
    """A step in u toward the peak of |Σ values[n] exp(jπ n u)|², and the power predicted there."""
    line, places = axis.values.view(np.float32), axis.places
    signs, plain_sum, once, twice = load(places, len(line)), zeros(), zeros(), zeros()
    for at in range(0, len(line), WIDTH):
        offset, values = load(places, at), load(line, at)
        cos, sin = turn(offset * (direction / 2))
        term = values * cos + swap_parts(values) * (sin * signs)
        plain_sum = plain_sum + term
        once = once + term * offset
        twice = twice + term * offset * offset
    field = _complex_sum(plain_sum, signs)
    first = _complex_sum(once, signs)
    second = _complex_sum(twice, signs)
    slope = -(field.conjugate() * first).imag
    bend: Any = max((field.conjugate() * second).real - first.real**2 - first.imag**2, 1e-20)
    step = min(max(slope / bend, -1.25 / count), 1.25 / count)
    return step / np.pi, field.real**2 + field.imag**2 + step * slope


@kernel
def _climb_to_peak(y: Any, arrival: Arrival, up: _Line, across: _Line) -> None:
    """Move `arrival`, in place, to the nearby peak in the spectrum of y (trials, rows, columns)."""
    u, v, height = arrival.u, arrival.v, arrival.height
    rows, columns, line = y.shape[1], y.shape[2], across.values
    for i in range(len(y)):
        for _ in range(_NEWTON_STEPS):
            if rows > 1:
                z = _phasor(u[i])
                for row in range(rows):
                    total = np.complex64(0)
                    for column in range(columns - 1, -1, -1):
                        total = total * z + y[i, row, column]
                    up.values[row] = total
                v[i] += _newton_step(up, rows, v[i])[0]
            z = _phasor(v[i]) if rows > 1 else np.complex64(1)
            for column in range(columns):
                line[column] = y[i, rows - 1, column]
            for row in range(rows - 2, -1, -1):
                for column in range(columns):
                    line[column] = line[column] * z + y[i, row, column]
            step, peak = _newton_step(across, columns, u[i])
            u[i] += step
            height[i] = peak / (rows * columns)
