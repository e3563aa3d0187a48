"""Several tags: the tone of each, and the queue in which the reader serves them."""

from bsm_core._tags.queue import Queue, serve
from bsm_core._tags.tones import check_tags, single_tags, tag_count, tag_tones
