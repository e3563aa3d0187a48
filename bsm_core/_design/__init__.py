"""Designs: searches for the settings that meet a requirement, and their reports."""

from bsm_core._design.assessment import Assessment, trials_needed
from bsm_core._design.ceiling import Ceiling
from bsm_core._design.combinations import combinations_of
from bsm_core._design.designs import design, design_among
from bsm_core._design.evaluator import Combination
from bsm_core._design.law import law_applies
from bsm_core._design.outcome import Design
from bsm_core._design.report import ambiguity_deg, largest_loss, site_notes
from bsm_core._design.scale import stand_in
from bsm_core._design.tables import codebooks_used, coverage_of
from bsm_core._design.widths import WIDTHS, free_widths, without_widths
