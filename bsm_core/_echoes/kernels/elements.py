"""The echo Hᵀ Φ H w, element by element, for any arrays, errors and motion.

A window costs four passes over paths × elements: from the BS onto the paths, onto the tag, back
onto the paths, and onto the BS.
"""

from typing import Any, NamedTuple

import numpy as np

from bsm_core._echoes.kernels.passes import (
    MIRRORED,
    SCATTERED,
    STEERED,
    Link,
    entry,
    of_path,
    onto_pairs,
    onto_paths,
    pair_of,
    path_place,
    put_sum_and_difference,
    slots_for,
    start_row,
    weighed,
)
from bsm_core._numerics import (
    SLOT,
    WIDTH,
    Complex,
    Index,
    Real,
    aligned,
    backwards,
    get_lanes,
    inline,
    interleave,
    kernel,
    load,
    peek,
    poke,
    put,
    put_lanes,
    store,
    times,
    totals,
    turn,
    view_from,
    zeros,
)

VECTORS, ENERGIES, ARRIVING = range(3)
"""What to give for each window: the antennas' outputs, their energy, or the paths at the tag."""


class Rows(NamedTuple):
    """The rows of windows to compute, and the moments in each, as in `Instants`."""

    trials: Index  # (rows,)
    views: Index  # (rows,)
    windows: int
    scale: Complex  # broadcasts to (rows, windows)
    middle_s: Real
    offsets_s: Real
    weights: Complex


class Task(NamedTuple):
    output: int  # VECTORS, ENERGIES or ARRIVING
    reflector: int  # STEERED, MIRRORED or SCATTERED
    antennas: int
    has_panel: bool


class _Loops(NamedTuple):
    """The loops' lengths and flags. Where they are constants, the compiler drops most loops."""

    slots: int
    bs_blocks: int
    tag_blocks: int
    filters: int
    instants: int
    moving: bool
    has_panel: bool
    reflector: int


_USUAL = tuple(_Loops(1, 1, 1, 1, 1, moving=False, has_panel=False, reflector=STEERED))
"""A still tag with up to 16 paths, between lines of up to 32 elements. It is a plain tuple,
because numba takes only those as literal constants."""


@inline
def _shift(gains: Any, shifts: Any, first: int, paths: int, time_s: Any, shifted: Any) -> None:
    """Write each path's gain times exp(j2π shift · `time_s`) to `shifted`. Shifts are in Hz."""
    for p in range(paths):
        cycles = peek(shifts, first + p) * time_s
        poke(shifted, path_place(p), cycles - np.floor(cycles))
    for slot in range(slots_for(paths)):
        put_lanes(shifted, slot, times(turn(get_lanes(shifted, slot)[0]), get_lanes(gains, slot)))


@inline
def _write(out: Any, at: int, real: Any, imag: Any) -> None:
    """Write sixteen complex values to `out`, from its complex entry `at` on."""
    low, high = interleave(real, imag)
    store(out, 2 * at, low)
    store(out, 2 * at + WIDTH, high)


@inline
def _write_pairs(out: Any, at: int, antennas: int, block: int, pair: Any) -> None:
    """Write a block's values to output vector `at`. Below sixteen antennas, lanes spill over."""
    front, back = pair
    _write(out, at * antennas + block * WIDTH, front[0], front[1])
    if antennas > WIDTH:
        last = (at + 1) * antennas - (block + 1) * WIDTH
        _write(out, last, backwards(back[0]), backwards(back[1]))


@inline
def _power(places: Any, blocks: int, block: int, pair: Any) -> Any:
    """The squared moduli of a block's front and back, counting each element once."""
    (a, b), (c, d) = pair
    front = load(places, (2 * blocks + block) * WIDTH)
    back = load(places, (3 * blocks + block) * WIDTH)
    return front * (a * a + b * b) + back * (c * c + d * d)


def workspace(paths: int, bs_blocks: int, tag_blocks: int, filters: int) -> Real:
    """The working memory that `echoes` needs, and `_parts` divides."""
    slots = -(-paths // WIDTH)
    return aligned(
        (SLOT * ((slots * WIDTH + 4) * (bs_blocks + tag_blocks) + (5 + filters) * slots),)
    )


@inline
def _parts(work: Any, slots: int, bs_blocks: int, tag_blocks: int) -> Any:
    """Each end's responses, three fields on pairs of elements, and six sets of values by path.

    They are cut from one array, so that the compiler can tell that they do not overlap.
    """
    bs, tag, by_path = bs_blocks * SLOT, tag_blocks * SLOT, slots * SLOT
    fields = view_from(work, slots * WIDTH * (bs + tag))
    outward = view_from(fields, 2 * bs + 4 * tag)
    homeward = view_from(outward, 3 * by_path)
    return (
        (work, view_from(work, slots * WIDTH * bs)),
        (fields, view_from(fields, 2 * bs), view_from(fields, 2 * (bs + tag))),
        (outward, view_from(outward, by_path), view_from(outward, 2 * by_path)),
        (homeward, view_from(homeward, by_path), view_from(homeward, 2 * by_path)),
    )


@inline
def _fill(link: Link, rows: Rows, task: Task, loops: Any, work: Real, out: Real) -> None:
    bs, tag, _, shifts, count, errors = link
    slots, bs_blocks, tag_blocks, filters, instants, moving, has_panel, reflector = loops
    output, windows, columns = task.output, rows.windows, bs.u.shape[1]
    tables, fields, outward, homeward = _parts(work, slots, bs_blocks, tag_blocks)
    (bs_table, tag_table), (sent, field, reflected) = tables, fields
    (gains, shifted, lit), (amplitudes, back, leaving) = outward, homeward
    at_the_tag, now = reflector != SCATTERED and output != ARRIVING, shifted if moving else gains

    for i in range(len(rows.trials)):
        trial = rows.trials[i]
        row, paths = trial * columns, count[trial]
        paths = min(max(paths, 1), slots * WIDTH)  # always so, and the compiler gains by knowing it
        ends = bs_blocks, tag_blocks, has_panel, at_the_tag, reflector == SCATTERED
        start_row(link, trial, rows.views[i], paths, ends, (bs_table, tag_table, gains))

        for j in range(windows):
            window, bs_word = i * windows + j, entry(bs.words, i, j)
            new_beam = j == 0 or bs_word != entry(bs.words, i, j - 1)
            if new_beam:
                for block in range(bs_blocks):
                    pair = pair_of(bs.book, bs_word * bs_blocks + block)
                    put_sum_and_difference(
                        sent, block, weighed(pair, errors.sending, trial * bs_blocks + block)
                    )
                onto_paths(bs_table, paths, bs_blocks, sent, lit)

            for instant in range(instants):
                if moving:
                    time_s = peek(rows.middle_s, window) + rows.offsets_s[instant]
                    _shift(gains, shifts, row, paths, time_s, shifted)
                if at_the_tag and (moving or new_beam):
                    for slot in range(slots_for(paths)):
                        put_lanes(
                            amplitudes, slot, times(get_lanes(lit, slot), get_lanes(now, slot))
                        )
                    for block in range(tag_blocks):
                        pair = onto_pairs(tag_table, block, tag_blocks, amplitudes, paths)
                        if reflector == MIRRORED:
                            pair = pair[1], pair[0]
                        pair = weighed(pair, errors.reflecting, trial * tag_blocks + block)
                        put_lanes(field, 2 * block, pair[0])
                        put_lanes(field, 2 * block + 1, pair[1])
                if at_the_tag:
                    first = entry(tag.words, i, j) * tag_blocks
                    for block in range(tag_blocks):
                        pair = weighed(pair_of(field, block), tag.book, first + block)
                        put_sum_and_difference(reflected, block, pair)
                    onto_paths(tag_table, paths, tag_blocks, reflected, back)
                for h in range(filters):
                    weight = rows.weights[h, instant] * entry(rows.scale, i, j)
                    for slot in range(slots_for(paths)):
                        term = times(get_lanes(now, slot), (weight.real, weight.imag))
                        term = times(term, get_lanes(back if at_the_tag else lit, slot))
                        if instants > 1 and instant:
                            before = get_lanes(leaving, h * slots + slot)
                            term = term[0] + before[0], term[1] + before[1]
                        put_lanes(leaving, h * slots + slot, term)

            for p in range(paths if output == ARRIVING else 0):
                put(out, window * columns + p, of_path(leaving, p))
            for h in range(0 if output == ARRIVING else filters):
                total, filtered = zeros(), view_from(leaving, h * slots * SLOT)
                for block in range(bs_blocks):
                    pair = onto_pairs(bs_table, block, bs_blocks, filtered, paths)
                    pair = weighed(pair, errors.receiving, trial * bs_blocks + block)
                    if output == VECTORS:
                        _write_pairs(out, window * filters + h, task.antennas, block, pair)
                    else:
                        total = total + _power(bs.places, bs_blocks, block, pair)
                if output == ENERGIES:
                    poke(out, window * filters + h, totals(total, total)[0])


@kernel
def echoes(link: Link, rows: Rows, task: Task, work: Real, out: Real) -> None:
    """Write every window's echo to `out`, with complex values as pairs of floats."""
    loops = _Loops(
        slots=slots_for(link.bs.u.shape[1]),
        bs_blocks=link.bs.places.shape[1] // WIDTH,
        tag_blocks=link.tag.places.shape[1] // WIDTH,
        filters=len(rows.weights),
        instants=len(rows.offsets_s),
        moving=len(link.doppler_hz) > 0,
        has_panel=task.has_panel,
        reflector=task.reflector,
    )
    if loops == _USUAL:
        _fill(link, rows, task, _USUAL, work, out)
    else:
        _fill(link, rows, task, loops, work, out)
