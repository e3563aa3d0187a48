"""What the user reads: refusals, notes, a design's report, and values and tables as text."""

from bsm_core._report.checks import check
from bsm_core._report.coverage import Coverage
from bsm_core._report.design import design_report, design_summary, short_report
from bsm_core._report.design_limits import ALL_TOGETHER, COST_NAMES, RISKS, TOP, Entry
from bsm_core._report.false_triggers import breaks_p_fa, may_break_p_fa, without_tag
from bsm_core._report.notes import in_sector, notes, warn
from bsm_core._report.recording import recording_report
from bsm_core._report.sweep_notes import sweep_budget, sweep_notes
from bsm_core._report.text import Rows, aligned, printable, spelled, with_interval
