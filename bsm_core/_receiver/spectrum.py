"""Receive beams: the angular spectrum of the antennas' outputs, and the watch for a frame in it.

Sixteen horizontal beams lie side by side in the lanes. Antennas that mirror each other about the
middle of their row are summed first, which halves the work. Where there are more than sixteen
beams, those that mirror each other about their middle share their sums, which halves it again.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from bsm_core._numerics import (
    ROUNDING,
    WIDTH,
    Complex,
    Index,
    Real,
    backwards,
    contiguous,
    empty_with_margin,
    fill_normals,
    get,
    get_lanes,
    inline,
    kernel,
    larger,
    largest,
    load,
    padded,
    pairs_backwards,
    peek,
    plus_times,
    poke,
    put,
    put_lanes,
    scratch,
    store,
    swap_parts,
    times,
    totals,
    zeros,
)
from bsm_core._radio import Directions, panel_response, steering
from bsm_core._settings import Panel

OVERSAMPLING = 2


class _Tables(NamedTuple):
    """The receive beams' weights as the kernels read them."""

    across: Real  # cosines and sines, by block of beams and pair of antennas
    up: Real  # vertical weights, by beam and row
    columns: int
    tilt: Real  # turns the beams' middle to broadside; empty if beams are not paired


class _Work(NamedTuple):
    """Scratch memory for one vector's spectrum."""

    evens: Real
    odds: Real
    fields: Real
    spectrum: Real
    vector: Real


class FramesToWatch(NamedTuple):
    """Frame j of row i has the echoes `clean[i, slots[i, j]]`, one for each filter."""

    clean: Real  # (rows, echoes, filters, 2R)
    slots: Index
    most: Index  # how many frames of each row matter
    mixing: Real  # turns white noise into the filters' noise
    peak_threshold: float
    energy_threshold: float


@dataclass(frozen=True, eq=False)
class ReceiveBeams:
    """Receive beams on an even grid over the sector, numbered along `horizontal` first."""

    panel: Panel
    horizontal: Real
    vertical: Real

    def __len__(self) -> int:
        return len(self.horizontal) * len(self.vertical)

    @cached_property
    def directions(self) -> Directions:
        return Directions(*(x.ravel() for x in np.meshgrid(self.horizontal, self.vertical)))

    @cached_property
    def combiners(self) -> Complex:
        """Unit-norm receive weights, shape (beams, M)."""
        response = panel_response(self.panel, self.directions.u, self.directions.v)
        return np.asarray(response.conj() / self.panel.elements**0.5, np.complex64)

    @cached_property
    def tables(self) -> _Tables:
        panel, beams, tilt = self.panel, self.horizontal, np.zeros((0, WIDTH))
        offset = np.arange((panel.columns + 1) // 2) - (panel.columns - 1) / 2
        if len(beams) > WIDTH and panel.columns >= WIDTH // 2:
            middle = (beams[0] + beams[-1]) / 2
            beams = beams[: -(-len(beams) // (2 * WIDTH)) * WIDTH] - middle
            turn = np.pi * middle * offset
            tilt = np.array([np.cos(turn).repeat(2), np.outer(np.sin(turn), [-1, 1]).ravel()])
        angle = np.pi * np.outer(offset, beams)
        share = np.where(offset == 0, 0.5, 1.0)[:, None, None] / panel.elements**0.5
        across = padded(share * np.stack([np.cos(angle), np.sin(angle)], axis=1))
        blocks = across.reshape(len(offset), 2, -1, WIDTH).transpose(2, 0, 1, 3)
        up = steering(panel.rows, self.vertical).conj().astype(np.complex64)
        return _Tables(padded(blocks), up[..., None].view(np.float32), panel.columns, padded(tilt))

    def workspace(self) -> _Work:
        lanes, panel = 2 * len(self.tables.across) * WIDTH, self.panel
        pairs, fields = panel.columns + 1, 2 * panel.rows * lanes
        spectrum, vector = len(self.vertical) * lanes, 2 * panel.elements
        return _Work(*scratch((pairs, pairs, fields, spectrum, vector)))

    def spectrum(self, vectors: Complex) -> Real:
        """Each beam's power |a(u, v)ᴴ y|² / M: vectors (..., M) give (..., beams)."""
        each = vectors.reshape(-1, 1, self.panel.elements)
        return self.summed_spectrum(each).reshape(*vectors.shape[:-1], len(self))

    def summed_spectrum(self, vectors: Complex) -> Real:
        """The sum of `spectrum` over the dwells: (trials, dwells, M) gives (trials, beams)."""
        y = contiguous(vectors, np.complex64).view(np.float32)
        out = empty_with_margin((len(y), len(self)), np.float32)
        _spectra(y, self.tables, len(self.horizontal), self.workspace(), out)
        return out

    def main_lobe(self, beam: Index) -> Index:
        """Each beam and its neighbours, wrapping around; (len(beam), 3), or 9 on a panel."""
        row, column = np.divmod(beam[:, None, None], len(self.horizontal))
        steps = np.arange(-1, 2)
        rows = (row + steps[:, None]) % len(self.vertical) if self.panel.rows > 1 else row
        lobe = rows * len(self.horizontal) + (column + steps) % len(self.horizontal)
        return np.asarray(lobe.reshape(len(beam), lobe.shape[1] * 3))

    def filters(self) -> list[Complex]:
        """Return the [horizontal, vertical] unit-norm steering vectors, each (beams, elements)."""
        axes = (self.panel.columns, self.horizontal), (self.panel.rows, self.vertical)
        return [steering(elements, directions) / elements**0.5 for elements, directions in axes]


@lru_cache(maxsize=8)
def receive_beams(panel: Panel, oversampling: int = OVERSAMPLING) -> ReceiveBeams:
    """Beams 2 / (`oversampling` · elements) apart, out to one beyond the sector's edge."""

    def axis(elements: int, sector: float) -> Real:
        directions = np.linspace(-1, 1, oversampling * elements, endpoint=False)
        return directions[np.abs(directions) <= sector / 2 + 2 / len(directions) - ROUNDING]

    vertical = axis(panel.rows, panel.vertical_sector) if panel.rows > 1 else np.zeros(1)
    return ReceiveBeams(panel, axis(panel.columns, panel.sector), vertical)


def strongest_filter(outputs: Complex, beams: ReceiveBeams) -> Complex:
    """From (..., filters, M), the output with the highest peak in the receive spectrum."""
    if outputs.shape[-2] == 1:
        return outputs[..., 0, :]
    best = beams.spectrum(outputs).max(axis=-1).argmax(axis=-1)
    return np.take_along_axis(outputs, best[..., None, None], axis=-2)[..., 0, :]


@inline
def _spectrum_blocks(tables: _Tables) -> Any:
    """Return how many blocks of sixteen beams one row of beams takes, mirror images included."""
    return len(tables.across) * (2 if len(tables.tilt) else 1)


@inline
def _fold_row(y: Any, first: int, columns: int, tilt: Any, evens: Any, odds: Any) -> None:
    """Write each antenna plus its mirror image to `evens`, and minus its mirror image to `odds`.

    The row starts at complex entry `first` of `y`, and is first turned by `tilt` if there is one.
    """
    pairs, step = (columns + 1) // 2, WIDTH // 2
    if columns < step:
        for c in range(pairs):
            left, right = get(y, first + c), get(y, first + columns - 1 - c)
            put(evens, c, (left[0] + right[0], left[1] + right[1]))
            put(odds, c, (left[0] - right[0], left[1] - right[1]))
        return
    for c in range(0, pairs, step):
        front = load(y, 2 * (first + c))
        back = pairs_backwards(load(y, 2 * (first + columns - step - c)))
        even, odd = front + back, front - back
        if len(tilt):
            cos, sin = load(tilt, 2 * c), load(tilt, tilt.shape[1] + 2 * c)
            even, odd = cos * even + sin * swap_parts(odd), cos * odd + sin * swap_parts(even)
        store(evens, 2 * c, even)
        store(odds, 2 * c, odd)


@inline
def _add_power(field: Any, spectrum: Any, block: int, replace: bool) -> Any:
    """Add a field's power to a block of `spectrum`, or `replace` the block. Returns the power."""
    power, at = field[0] * field[0] + field[1] * field[1], block * WIDTH
    store(spectrum, at, power if replace else power + load(spectrum, at))
    return power


@inline
def _add_spectrum(y: Any, first: int, tables: _Tables, work: _Work, replace: bool) -> Any:
    """Add one vector's receive spectrum to `work`'s, or `replace` that, and return its own peak.

    The vector starts at complex entry `first` of `y`.
    """
    (across, up, columns, tilt), (evens, odds, fields, spectrum, _) = tables, work
    blocks, pairs, rows, peak = _spectrum_blocks(tables), across.shape[1], up.shape[1], zeros()
    for row in range(rows):
        _fold_row(y, first + row * columns, columns, tilt, evens, odds)
        for block in range(len(across)):
            a, b, c, d = zeros(), zeros(), zeros(), zeros()
            for pair in range(pairs):
                cos, sin = get_lanes(across, block * pairs + pair)
                even, odd = get(evens, pair), get(odds, pair)
                a = a + cos * even[0]
                b = b + sin * odd[1]
                c = c + cos * even[1]
                d = d + sin * odd[0]
            for side in range(2 if len(tilt) else 1):
                field = (a + b, c - d) if side else (a - b, c + d)
                own = side * len(across) + block
                if rows == 1:
                    peak = larger(peak, _add_power(field, spectrum, own, replace))
                else:
                    put_lanes(fields, own * rows + row, field)
    for beam in range(up.shape[0] if rows > 1 else 0):
        for block in range(blocks):
            field = times(get_lanes(fields, block * rows), get(up, beam * rows))
            for row in range(1, rows):
                weight = get(up, beam * rows + row)
                field = plus_times(field, get_lanes(fields, block * rows + row), weight, False)
            peak = larger(peak, _add_power(field, spectrum, beam * blocks + block, replace))
    return largest(peak)


@kernel
def _spectra(y: Real, tables: _Tables, across: int, work: _Work, out: Real) -> None:
    """Write to `out[i]` the sum of the receive spectra of the vectors in `y[i]`.

    `across` counts the beams in a row. `out` needs room for sixteen floats past its end.
    """
    blocks, (verticals, rows, _) = _spectrum_blocks(tables), tables.up.shape
    antennas, summed = rows * tables.columns, y.shape[1]
    for i in range(len(y)):
        for j in range(summed):
            _add_spectrum(y, (i * summed + j) * antennas, tables, work, j == 0)
        for beam in range(verticals):
            for block in range(blocks):
                lanes, at = load(work.spectrum, (beam * blocks + block) * WIDTH), block * WIDTH
                if block >= len(tables.across):
                    lanes, at = backwards(lanes), across - (block - len(tables.across) + 1) * WIDTH
                store(out, (i * verticals + beam) * across + at, lanes)


@inline
def _noisy(
    clean: Any, first: int, noise: Any, used: int, mixing: Any, h: int, size: int, y: Any
) -> None:
    """Write filter h's echo plus its mix of the white noise to `y`. The last lanes spill over."""
    for at in range(0, size, WIDTH):
        total = load(clean, first + h * size + at)
        for source in range(mixing.shape[1]):
            total = total + load(noise, used + source * size + at) * mixing[h, source]
        store(y, at, total)


@inline
def _energy(y: Any, size: int) -> Any:
    """The sum of the squares of the first `size` floats."""
    total, whole = zeros(), size - size % WIDTH
    for at in range(0, whole, WIDTH):
        total = total + load(y, at) * load(y, at)
    energy = totals(total, total)[0]
    for at in range(whole, size):
        energy += peek(y, at) * peek(y, at)
    return energy


@kernel
def watch_frames(
    frames: FramesToWatch, tables: _Tables, source: Any, work: _Work, first: Index, seen: Real
) -> None:
    """Draw each row's frames until one crosses. `first` gets that frame or -1, `seen` its output.

    The filter with the highest peak is tested. `source` is `seed_streams` and a pool for noise.
    """
    clean, slots, most, mixing, peak_threshold, energy_threshold = frames
    (state, bits, noise), y = source, work.vector
    filters, size = clean.shape[2], clean.shape[3]
    needed, used = mixing.shape[1] * size, len(noise)
    for i in range(len(slots)):
        first[i] = -1
        for j in range(min(slots.shape[1], most[i])):
            if used + needed + WIDTH > len(noise):
                fill_normals(noise, state, bits)
                used = 0
            at = (i * clean.shape[1] + slots[i, j]) * filters * size
            best = 0
            highest = np.float32(-1)
            for h in range(filters):
                _noisy(clean, at, noise, used, mixing, h, size, y)
                peak = _add_spectrum(y, 0, tables, work, True)
                if peak > highest:
                    best, highest = h, peak
            if best < filters - 1:
                _noisy(clean, at, noise, used, mixing, best, size, y)
            used += needed
            if highest > peak_threshold or _energy(y, size) > energy_threshold:
                first[i] = j
                for n in range(size):
                    poke(seen, i * size + n, peek(y, n))
                break
