"""What the user asks for, checked: each setting's one definition, the scenario and the site."""

from bsm_core._settings.array_group import BS_SPACING, TAG_SPACING, ArraySettings, Panel, Side
from bsm_core._settings.design import (
    LIMIT_SIGMAS,
    SOLVABLE,
    TUNABLE,
    WIDTHS,
    DesignSettings,
    as_given,
    for_one_tag,
)
from bsm_core._settings.effects import deciding_settings, idle_settings, imperfections
from bsm_core._settings.fields import (
    InputError,
    Settings,
    Spec,
    check_types,
    nearest,
    setting,
)
from bsm_core._settings.groups import (
    ChannelSettings,
    ClutterSettings,
    Sampling,
    WaveformSettings,
    supplied_to,
)
from bsm_core._settings.hardware_groups import HardwareSettings
from bsm_core._settings.needs import (
    MODULATED,
    PAPER_MODELS,
    POWER_KEYS,
    PROTOCOLS,
    SHIFTS_A_CYCLE,
    Need,
    Setup,
    Signalling,
    Traits,
)
from bsm_core._settings.pattern import ElementPattern, peak_direction_deg
from bsm_core._settings.protocol_group import ProtocolSettings
from bsm_core._settings.scenario import OBJECT_KEYS, SPECS, Scenario, check_complete, traits_of
from bsm_core._settings.site import MAX_PATHS, RANGES, Site, checked_paths, free_space_warning
from bsm_core._settings.units import SPEED_OF_LIGHT
