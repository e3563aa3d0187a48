"""The echo Hᵀ Φ H w, element by element, for any arrays, errors and motion.

A window costs four passes over paths × elements: from the BS onto the paths, onto the tag, back
onto the paths, and onto the BS. With phases referred to an array's middle, an element and its
mirror image have conjugate responses. So the lanes hold sixteen such pairs, which halves each pass.
"""

from typing import Any, NamedTuple

import numpy as np

from bsm_core._channel import ElementErrors
from bsm_core._numerics import (
    SLOT,
    WIDTH,
    Complex,
    Index,
    Real,
    backwards,
    fold_1,
    fold_2,
    fold_4,
    fold_8,
    get,
    get_lanes,
    inline,
    interleave,
    interleave_halves,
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
STEERED, MIRRORED, SCATTERED = range(3)
"""What reflects: a tag, a Van Atta tag, or clutter, which sends each path straight back."""


class EndArrays(NamedTuple):
    """One array, and what it does in each window."""

    u: Real  # (trials, paths) at the BS, and (views, paths) at the tag
    v: Real
    places: Real  # from `place_table`
    book: Real  # from `weight_table`
    words: Index  # broadcasts to (rows, windows)


class Link(NamedTuple):
    """Both ends and the paths. A view is how the tag sees those: by trial, or by window."""

    bs: EndArrays
    tag: EndArrays
    gain: Real  # (views, paths), as pairs of floats
    doppler_hz: Real  # (trials, paths), with no rows for a tag that keeps its place
    counts: Index  # (trials,): the paths in use
    errors: ElementErrors  # laid out by `paired`, with no rows where all are 1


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
def _steer(
    end: EndArrays, blocks: int, has_panel: bool, first: int, paths: int, table: Real
) -> None:
    """Write each path's response on the front element of every mirrored pair to `table`."""
    for block in range(blocks):
        across, up = load(end.places, block * WIDTH), load(end.places, (blocks + block) * WIDTH)
        for p in range(paths):
            turns = across * peek(end.u, first + p)
            if has_panel:
                turns = turns + up * peek(end.v, first + p)
            put_lanes(table, p * blocks + block, turn(turns))


@inline
def _place(p: int) -> int:
    """The offset of path p's real part, where each slot of lanes holds sixteen paths."""
    return p + (p & -WIDTH)


@inline
def _of_path(values: Any, p: int) -> Any:
    return peek(values, _place(p)), peek(values, _place(p) + WIDTH)


@inline
def _set_path(values: Any, p: int, value: Any) -> None:
    poke(values, _place(p), value[0])
    poke(values, _place(p) + WIDTH, value[1])


@inline
def _slots(paths: int) -> int:
    """The slots of sixteen lanes that hold this many paths."""
    return (paths + WIDTH - 1) // WIDTH


@inline
def _between_middles(table: Any, blocks: int, p: int, gain: Any) -> Any:
    """A path's gain with its phase referred to one array's middle, in place of its element 0."""
    first = 2 * p * blocks * WIDTH
    return times(gain, (peek(table, first), -peek(table, first + WIDTH)))


@inline
def _word(words: Any, i: int, j: int) -> Any:
    """Entry (i, j) of an array that may broadcast along either axis."""
    return words[i if words.shape[0] > 1 else 0, j if words.shape[1] > 1 else 0]


@inline
def _pair(table: Any, block: int) -> Any:
    """A block's values on its front elements, and on their mirror images."""
    return get_lanes(table, 2 * block), get_lanes(table, 2 * block + 1)


@inline
def _weighed(pair: Any, table: Any, block: int) -> Any:
    """A pair times a block of `table`, or unchanged if the table is empty."""
    if not len(table):
        return pair
    front, back = _pair(table, block)
    return times(pair[0], front), times(pair[1], back)


@inline
def _put_sum_and_difference(field: Any, block: int, pair: Any) -> None:
    front, back = pair
    put_lanes(field, 2 * block, (front[0] + back[0], front[1] + back[1]))
    put_lanes(field, 2 * block + 1, (front[0] - back[0], front[1] - back[1]))


@inline
def _onto_path(table: Any, p: int, paths: int, blocks: int, field: Any) -> Any:
    """Response times field: eight partial sums of the real part, and eight of the imaginary."""
    if p >= paths:
        return zeros()
    (cos, sin), (even, odd) = get_lanes(table, p * blocks), _pair(field, 0)
    real, imag = cos * even[0] - sin * odd[1], cos * even[1] + sin * odd[0]
    for block in range(1, blocks):
        (cos, sin), (even, odd) = get_lanes(table, p * blocks + block), _pair(field, block)
        real, imag = real + (cos * even[0] - sin * odd[1]), imag + (cos * even[1] + sin * odd[0])
    return fold_8(real, imag)


@inline
def _onto_four(table: Any, p: int, paths: int, blocks: int, field: Any) -> Any:
    """`_onto_path` for paths p, p + 2, p + 4 and p + 6, with two partial sums of each part."""
    first = _onto_path(table, p, paths, blocks, field)
    second = _onto_path(table, p + 2, paths, blocks, field)
    third = _onto_path(table, p + 4, paths, blocks, field)
    fourth = _onto_path(table, p + 6, paths, blocks, field)
    return fold_2(fold_4(first, third), fold_4(second, fourth))


@inline
def _onto_eight(table: Any, p: int, paths: int, blocks: int, field: Any) -> Any:
    """Response times field for eight paths from p on: real parts, then imaginary parts."""
    if p >= paths:
        return zeros()
    even = _onto_four(table, p, paths, blocks, field)
    return fold_1(even, _onto_four(table, p + 1, paths, blocks, field))


@inline
def _onto_paths(table: Any, paths: int, blocks: int, field: Any, out: Any) -> None:
    """Write to `out`, for each path, the sum over the elements of its response times the field."""
    for slot in range(_slots(paths)):
        first = _onto_eight(table, slot * WIDTH, paths, blocks, field)
        second = _onto_eight(table, slot * WIDTH + WIDTH // 2, paths, blocks, field)
        put_lanes(out, slot, interleave_halves(first, second))


@inline
def _onto_pairs(table: Any, block: int, blocks: int, amplitudes: Any, paths: int) -> Any:
    """Σ over the paths of response times amplitude, on the front elements and on the back."""
    cos_real, sin_imag, cos_imag, sin_real = zeros(), zeros(), zeros(), zeros()
    for p in range(paths):
        cos, sin = get_lanes(table, p * blocks + block)
        real, imag = _of_path(amplitudes, p)
        cos_real, sin_imag = cos_real + cos * real, sin_imag + sin * imag
        cos_imag, sin_real = cos_imag + cos * imag, sin_real + sin * real
    return (cos_real - sin_imag, cos_imag + sin_real), (cos_real + sin_imag, cos_imag - sin_real)


@inline
def _shift(gains: Any, shifts: Any, first: int, paths: int, time_s: Any, shifted: Any) -> None:
    """Write each path's gain times exp(j2π shift · `time_s`) to `shifted`. Shifts are in Hz."""
    for p in range(paths):
        cycles = peek(shifts, first + p) * time_s
        poke(shifted, _place(p), cycles - np.floor(cycles))
    for slot in range(_slots(paths)):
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


def work_size(paths: int, bs_blocks: int, tag_blocks: int, filters: int) -> int:
    """The floats of working memory that `echoes` needs, and `_parts` divides."""
    slots = -(-paths // WIDTH)
    return SLOT * ((slots * WIDTH + 4) * (bs_blocks + tag_blocks) + (5 + filters) * slots)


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
    bs, tag, gain, shifts, count, errors = link
    slots, bs_blocks, tag_blocks, filters, instants, moving, has_panel, reflector = loops
    output, windows, columns = task.output, rows.windows, bs.u.shape[1]
    tables, fields, outward, homeward = _parts(work, slots, bs_blocks, tag_blocks)
    (bs_table, tag_table), (sent, field, reflected) = tables, fields
    (gains, shifted, lit), (amplitudes, back, leaving) = outward, homeward
    at_the_tag, now = reflector != SCATTERED and output != ARRIVING, shifted if moving else gains

    for i in range(len(rows.trials)):
        trial = rows.trials[i]
        row, view, paths = trial * columns, rows.views[i] * columns, count[trial]
        paths = min(max(paths, 1), slots * WIDTH)  # always so, and the compiler gains by knowing it
        _steer(bs, bs_blocks, has_panel, row, paths, bs_table)
        if at_the_tag:
            _steer(tag, tag_blocks, has_panel, view, paths, tag_table)
        for p in range(paths):
            own = _between_middles(bs_table, bs_blocks, p, get(gain, view + p))
            if at_the_tag:
                own = _between_middles(tag_table, tag_blocks, p, own)
            elif reflector == SCATTERED:
                own = _between_middles(bs_table, bs_blocks, p, own)
            _set_path(gains, p, own)

        for j in range(windows):
            window, bs_word = i * windows + j, _word(bs.words, i, j)
            new_beam = j == 0 or bs_word != _word(bs.words, i, j - 1)
            if new_beam:
                for block in range(bs_blocks):
                    pair = _pair(bs.book, bs_word * bs_blocks + block)
                    _put_sum_and_difference(
                        sent, block, _weighed(pair, errors.sending, trial * bs_blocks + block)
                    )
                _onto_paths(bs_table, paths, bs_blocks, sent, lit)

            for instant in range(instants):
                if moving:
                    time_s = peek(rows.middle_s, window) + rows.offsets_s[instant]
                    _shift(gains, shifts, row, paths, time_s, shifted)
                if at_the_tag and (moving or new_beam):
                    for slot in range(_slots(paths)):
                        put_lanes(
                            amplitudes, slot, times(get_lanes(lit, slot), get_lanes(now, slot))
                        )
                    for block in range(tag_blocks):
                        pair = _onto_pairs(tag_table, block, tag_blocks, amplitudes, paths)
                        if reflector == MIRRORED:
                            pair = pair[1], pair[0]
                        pair = _weighed(pair, errors.reflecting, trial * tag_blocks + block)
                        put_lanes(field, 2 * block, pair[0])
                        put_lanes(field, 2 * block + 1, pair[1])
                if at_the_tag:
                    first = _word(tag.words, i, j) * tag_blocks
                    for block in range(tag_blocks):
                        pair = _weighed(_pair(field, block), tag.book, first + block)
                        _put_sum_and_difference(reflected, block, pair)
                    _onto_paths(tag_table, paths, tag_blocks, reflected, back)
                for h in range(filters):
                    weight = rows.weights[h, instant] * _word(rows.scale, i, j)
                    for slot in range(_slots(paths)):
                        term = times(get_lanes(now, slot), (weight.real, weight.imag))
                        term = times(term, get_lanes(back if at_the_tag else lit, slot))
                        if instants > 1 and instant:
                            before = get_lanes(leaving, h * slots + slot)
                            term = term[0] + before[0], term[1] + before[1]
                        put_lanes(leaving, h * slots + slot, term)

            for p in range(paths if output == ARRIVING else 0):
                put(out, window * columns + p, _of_path(leaving, p))
            for h in range(0 if output == ARRIVING else filters):
                total, filtered = zeros(), view_from(leaving, h * slots * SLOT)
                for block in range(bs_blocks):
                    pair = _onto_pairs(bs_table, block, bs_blocks, filtered, paths)
                    pair = _weighed(pair, errors.receiving, trial * bs_blocks + block)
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
        slots=_slots(link.bs.u.shape[1]),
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
