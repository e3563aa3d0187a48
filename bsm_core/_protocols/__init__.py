"""The alignment protocols. They decide from noisy measurements, and never see the channel."""

from bsm_core._protocols.base import Lock, Protocol, near_misses, protocol_of
from bsm_core._protocols.refinement import find_lock

# Importing a module registers its protocols, and `bsm keys` lists them in this order.
# isort: off
from bsm_core._protocols.guided import Guided
from bsm_core._protocols import rivals, baselines
