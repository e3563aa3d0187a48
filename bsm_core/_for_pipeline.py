"""All that `pipeline` takes from `bsm_core` beyond its public names. Keep the list short."""

from bsm_core._design import WIDTHS, DesignSearch, Tables, design_record, stand_in
from bsm_core._numerics import CORE_SOURCE, QUANTITIES, Real, Tally
from bsm_core._radio import link_budget
from bsm_core._recordings import Survey
from bsm_core._report import (
    Coverage,
    aligned,
    check,
    in_sector,
    printable,
    recording_report,
    spelled,
    sweep_budget,
    sweep_notes,
    warn,
    with_interval,
)
from bsm_core._settings import (
    PROTOCOLS,
    RANGES,
    SPECS,
    Settings,
    Setup,
    Spec,
    as_given,
    check_types,
    checked_paths,
    free_space_warning,
    nearest,
    peak_direction_deg,
    setting,
)
from bsm_core._studies import Study, Table
from bsm_core._trials import Shards, replay_trial, summarise
