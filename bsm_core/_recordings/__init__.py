"""What a recording of a real radio's carrier shows: its noise, and where the tag answers."""

from bsm_core._recordings.survey import Findings, Survey
