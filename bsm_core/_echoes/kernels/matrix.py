"""The channel matrix H of many paths.

About an array's middle, elements that mirror each other respond with conjugates. So H follows
from sums over cosines and sines of half the elements, at half the cost of complex products.
"""

from typing import Any

from bsm_core._numerics import (
    WIDTH,
    Real,
    get,
    get_lanes,
    inline,
    kernel,
    load,
    peek,
    put,
    put_lanes,
    scratch,
    turn,
    zeros,
)

_PATHS_AT_ONCE = 48


@inline
def _half_responses(places: Any, u: Any, v: Any, row: int, paths: int, table: Any) -> None:
    """Write the paths' responses on half the elements to `table`, by block and then by path."""
    padded = places.shape[1]
    for at in range(0, padded, WIDTH):
        across, up = load(places, at), load(places, padded + at)
        for p in range(paths):
            put_lanes(
                table,
                at // WIDTH * paths + p,
                turn(across * peek(u, row + p) + up * peek(v, row + p)),
            )


@inline
def _add(total: Any, cos: Any, sin: Any, weight: Any) -> Any:
    """Return the four sums plus weight · cos and weight · sin, each as real and imaginary part."""
    return (
        total[0] + cos * weight[0],
        total[1] + cos * weight[1],
        total[2] + sin * weight[0],
        total[3] + sin * weight[1],
    )


@inline
def _write(out: Any, first: int, block: int, antennas: int, sums: Any, spare: Any) -> None:
    """Write cosine sums ± j sine sums to the row of H that starts at `out`'s complex entry `first`.

    Plus goes to a block of antennas, and minus to their mirror images. `spare` is scratch space.
    """
    put_lanes(spare, 0, (sums[0] - sums[3], sums[1] + sums[2]))
    put_lanes(spare, 1, (sums[0] + sums[3], sums[1] - sums[2]))
    for lane in range(min(WIDTH, (antennas + 1) // 2 - block * WIDTH)):
        m = block * WIDTH + lane
        put(out, first + m, (peek(spare, lane), peek(spare, WIDTH + lane)))
        put(
            out,
            first + antennas - 1 - m,
            (peek(spare, 2 * WIDTH + lane), peek(spare, 3 * WIDTH + lane)),
        )


@inline
def _accumulate(
    bs: Any, tag: Any, gain: Any, at: Any, paths: int, weighted: Any, sums: Any
) -> None:
    """Fill `sums` with the four products of both ends' cosines and sines, summed over the paths.

    Each path counts with its gain, and each end with one block of elements. `at` is where `bs`,
    `tag` and `gain` start, and `weighted` is scratch space.
    """
    at_bs, at_tag, at_gain = at
    for slot in range(4 * WIDTH):
        put_lanes(sums, slot, (zeros(), zeros()))
    for first in range(0, paths, _PATHS_AT_ONCE):
        run = min(_PATHS_AT_ONCE, paths - first)
        for p in range(run):
            (cos, sin), own = get_lanes(tag, at_tag + first + p), get(gain, at_gain + first + p)
            put_lanes(weighted, 2 * p, (cos * own[0], cos * own[1]))
            put_lanes(weighted, 2 * p + 1, (sin * own[0], sin * own[1]))
        for n in range(WIDTH):
            even = get_lanes(sums, 4 * n) + get_lanes(sums, 4 * n + 1)
            odd = get_lanes(sums, 4 * n + 2) + get_lanes(sums, 4 * n + 3)
            for p in range(run):
                (cos, sin), lane = get_lanes(bs, at_bs + first + p), 4 * WIDTH * p + n
                even = _add(even, cos, sin, (peek(weighted, lane), peek(weighted, lane + WIDTH)))
                odd = _add(
                    odd,
                    cos,
                    sin,
                    (peek(weighted, lane + 2 * WIDTH), peek(weighted, lane + 3 * WIDTH)),
                )
            put_lanes(sums, 4 * n, even[:2])
            put_lanes(sums, 4 * n + 1, even[2:])
            put_lanes(sums, 4 * n + 2, odd[:2])
            put_lanes(sums, 4 * n + 3, odd[2:])


def workspace(paths: int, bs_places: Real, tag_places: Real) -> tuple[Real, ...]:
    """The scratch memory of `channel`."""
    responses = paths * bs_places.size, paths * tag_places.size
    return scratch((*responses, _PATHS_AT_ONCE * 4 * WIDTH, 8 * WIDTH**2, 4 * WIDTH))


@kernel
def channel(at_bs: Any, at_tag: Any, gain: Any, count: Any, work: Any, out: Any) -> None:
    """Write each trial's H to `out`, of shape (trials, N, 2M).

    Each end is (the places of half its elements, u, v). `gain` refers to the arrays' middles.
    """
    (bs_places, bs_u, bs_v), (tag_places, tag_u, tag_v) = at_bs, at_tag
    bs, tag, weighted, sums, spare = work
    trials, elements, antennas = out.shape[0], out.shape[1], out.shape[2] // 2
    for i in range(trials):
        row, paths = i * bs_u.shape[1], count[i]
        _half_responses(bs_places, bs_u, bs_v, row, paths, bs)
        _half_responses(tag_places, tag_u, tag_v, row, paths, tag)
        for tag_block in range(tag_places.shape[1] // WIDTH):
            for block in range(bs_places.shape[1] // WIDTH):
                _accumulate(
                    bs, tag, gain, (block * paths, tag_block * paths, row), paths, weighted, sums
                )
                for lane in range(min(WIDTH, (elements + 1) // 2 - tag_block * WIDTH)):
                    even = get_lanes(sums, 4 * lane) + get_lanes(sums, 4 * lane + 1)
                    odd = get_lanes(sums, 4 * lane + 2) + get_lanes(sums, 4 * lane + 3)
                    upper = even[0] - odd[1], even[1] + odd[0], even[2] - odd[3], even[3] + odd[2]
                    lower = even[0] + odd[1], even[1] - odd[0], even[2] + odd[3], even[3] - odd[2]
                    n = tag_block * WIDTH + lane
                    _write(out, (i * elements + n) * antennas, block, antennas, upper, spare)
                    _write(
                        out, ((i + 1) * elements - 1 - n) * antennas, block, antennas, lower, spare
                    )
