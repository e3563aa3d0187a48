"""What a single receive chain hears of a still scene: one number for each window, and not M.

The chain's weights make a second beam, so its output is Σ φ[n] · sent[n] · heard[n] over the tag's
elements, with the field of each beam there. Another tag codeword then costs one such sum.
A sweep of the BS has sixteen codewords in the lanes instead, and needs no sums across lanes.
"""

from typing import Any, NamedTuple

import numpy as np

from bsm_core._echoes.kernels.passes import (
    MIRRORED,
    SCATTERED,
    Link,
    entry,
    of_path,
    onto_pairs,
    onto_paths,
    pair_of,
    put_sum_and_difference,
    slots_for,
    start_row,
    weighed,
)
from bsm_core._numerics import (
    SLOT,
    WIDTH,
    Index,
    Real,
    empty_with_margin,
    get_lanes,
    inline,
    kernel,
    load,
    peek,
    plus_times,
    poke,
    put_lanes,
    scratch,
    store,
    times,
    totals,
    view_from,
    zeros,
)


class Work(NamedTuple):
    """Scratch memory."""

    bs_table: Real  # each path's responses
    tag_table: Real
    gains: Real
    field: Real  # on pairs of elements
    at_tag: Real
    pairs: Real  # from each path to each other, through the tag
    by_path: Real  # for sixteen codewords each: sent, then heard


def workspace(paths: int, bs_blocks: int, tag_blocks: int, beams: int) -> Work:
    """Return the scratch memory for a sweep of this many codewords."""
    rows, slots, blocks = paths + 1, -(-paths // WIDTH), max(bs_blocks, tag_blocks)
    sizes = rows * bs_blocks, rows * tag_blocks, slots, SLOT * blocks, 2 * blocks, rows * slots
    return Work(*scratch([SLOT * size for size in (*sizes, 2 * rows * -(-beams // WIDTH))]))


class Task(NamedTuple):
    trials: Index
    receive: Real  # the chain's weights for each of the BS's codewords, laid out like those
    reflector: int
    has_panel: bool


@inline
def _start(link: Link, task: Task, trial: int, work: Work) -> Any:
    """Fill the responses and gains. Return the number of paths, and of each end's blocks."""
    bs_blocks, tag_blocks = link.bs.places.shape[1] // WIDTH, link.tag.places.shape[1] // WIDTH
    paths, is_clutter = max(link.counts[trial], 1), task.reflector == SCATTERED
    ends = bs_blocks, tag_blocks, task.has_panel, not is_clutter, is_clutter
    start_row(link, trial, trial, paths, ends, (work.bs_table, work.tag_table, work.gains))
    return paths, bs_blocks, tag_blocks


class Fields(NamedTuple):
    """What each trial's latest BS codeword gives at the tag, since most calls ask for it again."""

    word: Index  # (trials,), or -1
    products: Real  # of the two beams' fields and the errors, laid out by `paired`
    arriving: Real  # (trials,): the power on the tag's element 0


def no_fields(trials: int, tag_blocks: int) -> Fields:
    products = empty_with_margin((trials, tag_blocks, 2, 2, WIDTH), np.float32)
    return Fields(np.full(trials, -1), products, np.empty(trials, np.float32))


@inline
def _aim(link: Link, task: Task, trial: int, paths: int, work: Work, fields: Fields) -> None:
    """Fill the trial's `fields` for its word."""
    bs_blocks, tag_blocks = link.bs.places.shape[1] // WIDTH, link.tag.places.shape[1] // WIDTH
    errors, lit, first = link.errors, work.by_path, trial * tag_blocks
    for side in range(2):
        book = task.receive if side else link.bs.book
        error = errors.receiving if side else errors.sending
        for block in range(bs_blocks):
            pair = pair_of(book, fields.word[trial] * bs_blocks + block)
            put_sum_and_difference(
                work.field, block, weighed(pair, error, trial * bs_blocks + block)
            )
        onto_paths(work.bs_table, paths, bs_blocks, work.field, lit)
        for slot in range(slots_for(paths)):
            put_lanes(lit, slot, times(get_lanes(lit, slot), get_lanes(work.gains, slot)))
        for block in range(tag_blocks):
            pair = onto_pairs(work.tag_table, block, tag_blocks, lit, paths)
            if side:
                pair = weighed(pair, fields.products, first + block)
            else:
                if not block:
                    store(work.at_tag, 0, pair[0][0] * pair[0][0] + pair[0][1] * pair[0][1])
                    fields.arriving[trial] = work.at_tag[0]
                if task.reflector == MIRRORED:
                    pair = pair[1], pair[0]
                pair = weighed(pair, errors.reflecting, first + block)
            put_lanes(fields.products, 2 * (first + block), pair[0])
            put_lanes(fields.products, 2 * (first + block) + 1, pair[1])


@kernel
def windows(link: Link, task: Task, work: Work, fields: Fields, out: Real) -> None:
    """Write each window's energy to `out` (trials, windows). Without windows, only aim the BS."""
    tag, halves, count = link.tag, 2 * (link.tag.places.shape[1] // WIDTH), out.shape[1]
    for i in range(len(out)):
        trial, paths = task.trials[i], 0
        for j in range(max(count, 1)):
            if fields.word[trial] != entry(link.bs.words, i, j):
                fields.word[trial] = entry(link.bs.words, i, j)
                paths = paths or _start(link, task, trial, work)[0]
                _aim(link, task, trial, paths, work, fields)
            if count:
                total, first = (zeros(), zeros()), halves * entry(tag.words, i, j)
                for half in range(halves):
                    product = get_lanes(fields.products, trial * halves + half)
                    total = plus_times(total, get_lanes(tag.book, first + half), product, False)
                real, imag = totals(total[0], total[1])
                poke(out, i * count + j, real * real + imag * imag)


@inline
def _beams_onto_paths(book: Any, errors: Any, first: int, sizes: Any, work: Work, out: Any) -> None:
    """Write to `out` what sixteen codewords give on each path. `first` is the errors' block."""
    paths, blocks = sizes
    field, table, terms = work.field, work.bs_table, blocks * SLOT
    for block in range(blocks):
        for lane in range(WIDTH):
            front, back = pair_of(book, block * WIDTH + lane)
            if len(errors):
                at = (first + block) * 2 * SLOT + lane
                front = times(front, (peek(errors, at), peek(errors, at + WIDTH)))
                back = times(back, (peek(errors, at + SLOT), peek(errors, at + SLOT + WIDTH)))
            # What the cosine of a path's response multiplies, and what its sine does.
            put_lanes(field, block * SLOT + lane, (front[0] + back[0], front[1] + back[1]))
            put_lanes(field, block * SLOT + WIDTH + lane, (back[1] - front[1], front[0] - back[0]))
    for p in range(0, paths, 2):  # a third sum would not fit into the registers
        one = two = zeros(), zeros()
        for n in range(terms):
            value, at = get_lanes(field, n), p * terms + n
            one = plus_times(one, (peek(table, at), 0), value, True)
            two = plus_times(two, (peek(table, at + terms), 0), value, True)
        put_lanes(out, p, one)
        put_lanes(out, p + 1, two)


@inline
def _between_paths(table: Any, paths: int, blocks: int, mirrored: bool, work: Work) -> None:
    """Fill `work.pairs` with what elements that weigh `work.at_tag` pass from path to path."""
    for q in range(paths):
        for block in range(blocks):
            cos, sin = get_lanes(table, q * blocks + block)
            pair = (cos, sin), (cos, zeros() - sin)
            if mirrored:
                pair = pair[1], pair[0]
            put_sum_and_difference(work.field, block, weighed(pair, work.at_tag, block))
        onto_paths(
            table, paths, blocks, work.field, view_from(work.pairs, q * slots_for(paths) * SLOT)
        )


@inline
def _through(pairs: Any, paths: int, arriving: Any, leaving: Any) -> Any:
    """Σ over both paths of leaving[p] · pairs[q, p] · arriving[q], for sixteen codewords."""
    total = zeros(), zeros()
    for q in range(paths):
        row = view_from(pairs, q * slots_for(paths) * SLOT)
        along = across = zeros(), zeros()
        for p in range(paths):
            (real, imag), value = of_path(row, p), get_lanes(leaving, p)
            along = plus_times(along, (real, 0), value, True)
            across = plus_times(across, (imag, 0), value, True)
        back = along[0] - across[1], along[1] + across[0]
        total = plus_times(total, back, get_lanes(arriving, q), False)
    return total


@kernel
def sweeps(link: Link, task: Task, work: Work, out: Real) -> None:
    """Sweep the BS's codewords, which come from `beam_table`. `out` is (trials, lists, lanes).

    There is a list of energies for each of a trial's tag codewords. Clutter has three lists: the
    real and the imaginary part of the chain's output, and the energy on all antennas.
    """
    bs, tag, errors, is_clutter = link.bs, link.tag, link.errors, task.reflector == SCATTERED
    _, lists, lanes = out.shape
    for i in range(len(out)):
        trial = task.trials[i]
        paths, bs_blocks, tag_blocks = _start(link, task, trial, work)
        size = (paths + 1) * SLOT
        for n in range(2 * len(bs.book)):
            book = view_from(task.receive if n % 2 else bs.book, n // 2 * bs_blocks * SLOT**2)
            error, lit = (
                errors.receiving if n % 2 else errors.sending,
                view_from(work.by_path, n * size),
            )
            _beams_onto_paths(book, error, trial * bs_blocks, (paths, bs_blocks), work, lit)
            for p in range(0 if is_clutter and n % 2 else paths):
                put_lanes(lit, p, times(get_lanes(lit, p), of_path(work.gains, p)))

        table, blocks = (work.bs_table, bs_blocks) if is_clutter else (work.tag_table, tag_blocks)
        for j in range(1 if is_clutter else lists):
            for block in range(blocks):
                if is_clutter:
                    pair = _receiving_powers(bs.places, errors.receiving, trial, block, blocks)
                else:
                    pair = pair_of(tag.book, entry(tag.words, i, j) * blocks + block)
                    pair = weighed(pair, errors.reflecting, trial * blocks + block)
                put_lanes(work.at_tag, 2 * block, pair[0])
                put_lanes(work.at_tag, 2 * block + 1, pair[1])
            _between_paths(table, paths, blocks, is_clutter or task.reflector == MIRRORED, work)
            for k in range(len(bs.book)):
                sent, at = (
                    view_from(work.by_path, 2 * k * size),
                    (i * lists + j) * lanes + k * WIDTH,
                )
                heard = view_from(sent, size)
                if is_clutter:
                    total = zeros(), zeros()
                    for p in range(paths):
                        real, imag = get_lanes(sent, p)
                        total = plus_times(total, (real, imag), get_lanes(heard, p), False)
                        put_lanes(heard, p, (real, zeros() - imag))
                    store(out, at, total[0])
                    store(out, at + lanes, total[1])
                    store(out, at + 2 * lanes, _through(work.pairs, paths, heard, sent)[0])
                else:
                    real, imag = _through(work.pairs, paths, sent, heard)
                    store(out, at, real * real + imag * imag)


@inline
def _receiving_powers(places: Any, errors: Any, trial: int, block: int, blocks: int) -> Any:
    """The power gain of a block's antennas, or 0 where a lane repeats one."""
    front, back = (
        load(places, (2 * blocks + block) * WIDTH),
        load(places, (3 * blocks + block) * WIDTH),
    )
    if len(errors):
        (a, b), (c, d) = pair_of(errors, trial * blocks + block)
        front, back = front * (a * a + b * b), back * (c * c + d * d)
    return (front, zeros()), (back, zeros())
