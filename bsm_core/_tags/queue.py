"""The queue in which a reader serves several tags, worked out from each tag's time alone.

The tones are orthogonal, so no tag's echo changes what another's filter sees. Tags meet only in
time: discovery pauses while one is aligned, and those that one frame finds wait their turn.
"""

from typing import NamedTuple

import numpy as np

from bsm_core._numerics import Mask, Real


class Queue(NamedTuple):
    """How each tag fares among the others. Every array has the shape (tags, trials)."""

    wait_s: Real
    """The alignments of the tags that are served before it."""
    end_s: Real
    """When its lock ends, even if that is too late. Infinite if it is never found."""
    found: Mask
    """A frame triggered on it within its time limit."""
    timely: Mask


def serve(search_s: Real, lock_s: Real, limit_s: Real) -> Queue:
    """Queue tags that would, alone, trigger at `search_s` and be locked at `lock_s`.

    Both are infinite for a tag that is not found by the deadline. One that is past its `limit_s`
    still takes its time, since the reader cannot know that its channel has changed.
    """
    order = search_s.argsort(axis=0, kind="stable")
    own_search_s, own_lock_s = (np.take_along_axis(x, order, 0) for x in (search_s, lock_s))
    alignment_s = np.zeros(order.shape)
    np.subtract(own_lock_s, own_search_s, out=alignment_s, where=np.isfinite(own_search_s))
    before_s = np.zeros(order.shape)
    before_s[1:] = alignment_s[:-1].cumsum(axis=0)
    # Tags of the same frame trigger together, before any of them is aligned.
    paused_s = before_s.copy()
    paused_s[1:][own_search_s[1:] == own_search_s[:-1]] = 0
    wait_s, pause_s = np.empty((2, *order.shape))
    np.put_along_axis(wait_s, order, before_s, 0)
    np.put_along_axis(pause_s, order, np.maximum.accumulate(paused_s, axis=0), 0)
    end_s = lock_s + wait_s
    return Queue(wait_s, end_s, search_s + pause_s <= limit_s, end_s <= limit_s)
