"""Designs: searches for the settings that meet a requirement, and what they find."""

from bsm_core._design.assessment import Assessment
from bsm_core._design.record import Design, design_record
from bsm_core._design.scale import stand_in
from bsm_core._design.search import DesignSearch, design
from bsm_core._design.tables import Tables
from bsm_core._settings import WIDTHS
