"""What a protocol may ask for, what it costs, and the two media that answer."""

from bsm_core._air.air import Air
from bsm_core._air.attempts import Attempts, Trigger, can_miss_commands
from bsm_core._air.discovery import facing
from bsm_core._air.geometric import GeometricMedium
from bsm_core._air.medium import Medium, Streams
from bsm_core._air.sampled import SampledMedium
from bsm_core._air.schedule import PHASES, Commanded, Measured, Schedule, Searched
