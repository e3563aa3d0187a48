"""Passes between an array's elements and the paths, which the kernels share.

With phases referred to an array's middle, an element and its mirror image have conjugate responses.
So the lanes hold sixteen such pairs, which halves each pass.
"""

from typing import Any, NamedTuple

from bsm_core._channel import ElementErrors
from bsm_core._numerics import (
    WIDTH,
    Index,
    Real,
    fold_1,
    fold_2,
    fold_4,
    fold_8,
    get,
    get_lanes,
    inline,
    interleave_halves,
    load,
    peek,
    poke,
    put_lanes,
    times,
    turn,
    zeros,
)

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
def path_place(p: int) -> int:
    """The offset of path p's real part, where each slot of lanes holds sixteen paths."""
    return p + (p & -WIDTH)


@inline
def of_path(values: Any, p: int) -> Any:
    return peek(values, path_place(p)), peek(values, path_place(p) + WIDTH)


@inline
def _set_path(values: Any, p: int, value: Any) -> None:
    poke(values, path_place(p), value[0])
    poke(values, path_place(p) + WIDTH, value[1])


@inline
def slots_for(paths: int) -> int:
    """The slots of sixteen lanes that hold this many paths."""
    return (paths + WIDTH - 1) // WIDTH


@inline
def _between_middles(table: Any, blocks: int, p: int, gain: Any) -> Any:
    """A path's gain with its phase referred to one array's middle, in place of its element 0."""
    first = 2 * p * blocks * WIDTH
    return times(gain, (peek(table, first), -peek(table, first + WIDTH)))


@inline
def entry(words: Any, i: int, j: int) -> Any:
    """Entry (i, j) of an array that may broadcast along either axis."""
    return words[i if words.shape[0] > 1 else 0, j if words.shape[1] > 1 else 0]


@inline
def pair_of(table: Any, block: int) -> Any:
    """A block's values on its front elements, and on their mirror images."""
    return get_lanes(table, 2 * block), get_lanes(table, 2 * block + 1)


@inline
def weighed(pair: Any, table: Any, block: int) -> Any:
    """A pair times a block of `table`, or unchanged if the table is empty."""
    if not len(table):
        return pair
    front, back = pair_of(table, block)
    return times(pair[0], front), times(pair[1], back)


@inline
def put_sum_and_difference(field: Any, block: int, pair: Any) -> None:
    front, back = pair
    put_lanes(field, 2 * block, (front[0] + back[0], front[1] + back[1]))
    put_lanes(field, 2 * block + 1, (front[0] - back[0], front[1] - back[1]))


@inline
def _onto_path(table: Any, p: int, paths: int, blocks: int, field: Any) -> Any:
    """Response times field: eight partial sums of the real part, and eight of the imaginary."""
    if p >= paths:
        return zeros()
    (cos, sin), (even, odd) = get_lanes(table, p * blocks), pair_of(field, 0)
    real, imag = cos * even[0] - sin * odd[1], cos * even[1] + sin * odd[0]
    for block in range(1, blocks):
        (cos, sin), (even, odd) = get_lanes(table, p * blocks + block), pair_of(field, block)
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
def onto_paths(table: Any, paths: int, blocks: int, field: Any, out: Any) -> None:
    """Write to `out`, for each path, the sum over the elements of its response times the field."""
    for slot in range(slots_for(paths)):
        first = _onto_eight(table, slot * WIDTH, paths, blocks, field)
        second = _onto_eight(table, slot * WIDTH + WIDTH // 2, paths, blocks, field)
        put_lanes(out, slot, interleave_halves(first, second))


@inline
def onto_pairs(table: Any, block: int, blocks: int, amplitudes: Any, paths: int) -> Any:
    """Σ over the paths of response times amplitude, on the front elements and on the back."""
    cos_real, sin_imag, cos_imag, sin_real = zeros(), zeros(), zeros(), zeros()
    for p in range(paths):
        cos, sin = get_lanes(table, p * blocks + block)
        real, imag = of_path(amplitudes, p)
        cos_real, sin_imag = cos_real + cos * real, sin_imag + sin * imag
        cos_imag, sin_real = cos_imag + cos * imag, sin_real + sin * real
    return (cos_real - sin_imag, cos_imag + sin_real), (cos_real + sin_imag, cos_imag - sin_real)


@inline
def start_row(link: Link, trial: int, view: int, paths: int, ends: Any, out: Any) -> None:
    """Write to `out` the BS's responses, the tag's, and the gains between the arrays' middles.

    `ends` is (BS blocks, tag blocks, whether either is a panel, reaches the tag, is clutter).
    """
    bs_blocks, tag_blocks, has_panel, at_the_tag, is_clutter = ends
    (bs_table, tag_table, gains), columns = out, link.bs.u.shape[1]
    _steer(link.bs, bs_blocks, has_panel, trial * columns, paths, bs_table)
    if at_the_tag:
        _steer(link.tag, tag_blocks, has_panel, view * columns, paths, tag_table)
    for p in range(paths):
        own = _between_middles(bs_table, bs_blocks, p, get(link.gain, view * columns + p))
        if at_the_tag:
            own = _between_middles(tag_table, tag_blocks, p, own)
        elif is_clutter:
            own = _between_middles(bs_table, bs_blocks, p, own)
        _set_path(gains, p, own)
