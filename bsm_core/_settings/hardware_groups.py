"""The settings of a built radio, a tag that moves and several tags. Each is off by default."""

from dataclasses import dataclass
from typing import Any

from bsm_core._settings.array_group import Panel
from bsm_core._settings.fields import InputError, Settings, setting
from bsm_core._settings.needs import (
    BS_CODEWORDS,
    COMMANDS,
    DWELLS,
    ECHO_HEARD,
    FRAMES,
    MODULATION,
    PHASES,
    PROTOCOL,
    RETURNS,
    SEVERAL_CLOCKS,
    SIMULATED,
    STEERED,
    TAG,
    TAG_OR_TARGET,
    TAG_SENDS,
    TURNING,
    WHOLE_ATTEMPT,
    Need,
    Setup,
    given,
)

MAX_SPEED_MPS = 300
_ALL_SEND = "where every codeword uses all elements"
_MOVES = given("motion.speed_mps", "motion.turn_deg_s")
_PHASE_NOISE = Need(lambda s: s.has_phase_noise, "without hardware.phase_noise_dbc_hz")
_WAITS_COUNT = WHOLE_ATTEMPT._replace(
    holds=lambda s: WHOLE_ATTEMPT.holds(s) or (DWELLS.holds(s) and _MOVES.holds(s))
)
"""A tag moves on through the waits of a sweep, even where nothing is timed."""


def _flaw(default: float | None, doc: str, unit: str, *needs: Need, **more: Any) -> Any:
    """Declare a numeric imperfection. It has an effect only where all `needs` hold."""
    more = {"low": 0, "harder": 1, "models": SIMULATED} | more
    return setting(default, doc, kind=float, unit=unit, needs=needs, imperfection=True, **more)


def _sends_from_one_element(s: Setup) -> bool:
    """Whether discovery lights the sector from one element. All other codewords use them all."""
    return all(need.holds(s) for need in FRAMES) and s["protocol.illumination"] == "sector"


def _bits(doc: str, *needs: Need) -> Any:
    """Declare the resolution of one end's phase shifters, which is null for exact phases."""
    return setting(
        None, doc, kind=int, low=1, high=16, models=SIMULATED, needs=needs, imperfection=True
    )


@dataclass(frozen=True, kw_only=True)
class HardwareSettings(Settings):
    """What falls short of the ideal radio."""

    prefix = "hardware."
    bs_chains: int | None = setting(
        None,
        "Receive chains R, each behind an equal tile of antennas; null is one for each antenna",
        kind=int,
        low=1,
        high=1024,
        harder=-1,
        imperfection=True,
        models=SIMULATED,
        needs=(ECHO_HEARD,),
    )
    bs_chain_rows: int = setting(
        1,
        "The chains' tiles lie in this many rows",
        low=1,
        high=512,
        models=SIMULATED,
        requires=("hardware.bs_chains",),
        needs=(ECHO_HEARD,),
    )
    per_element_power: bool = setting(
        False,
        "The transmit power is the sum over M equal amplifiers",
        imperfection=True,
        models=SIMULATED,
        needs=(Need(_sends_from_one_element, _ALL_SEND, exact=False, quiet=True),),
    )
    bs_beam_slots: int | None = setting(
        None,
        "The most codewords that the BS can store",
        kind=int,
        low=1,
        high=10**6,
        needs=(Need(lambda _: False, "on a run: only a design keeps within it", quiet=True),),
    )
    bs_phase_bits: int | None = _bits("BS phase-shifter bits", BS_CODEWORDS)
    tag_phase_bits: int | None = _bits("Tag phase-shifter bits", ECHO_HEARD, TAG)
    bs_switch_s: float = _flaw(
        0.0, "The time that the BS needs to change its codeword", "s", _WAITS_COUNT, high=1
    )
    tag_switch_s: float = _flaw(
        0.0,
        "The time that the tag needs to change its codeword",
        "s",
        WHOLE_ATTEMPT,
        STEERED,
        high=1,
    )
    tag_states: int | None = setting(
        None,
        "States of the tag's switch",
        kind=int,
        choices=(2, 4),
        imperfection=True,
        models=SIMULATED,
        needs=(*MODULATION, TAG_SENDS),
    )
    clock_ppm: float = setting(
        0.0,
        "Tag clock tolerance: each tag's error is uniform within ±",
        unit="ppm",
        low=0,
        high=1e5,
        harder=1,
        imperfection=True,
        models=("sampled",),
        needs=MODULATION,
    )
    clock_search: bool = setting(
        True,
        "Whether the receiver searches for the clock error",
        needs=(*MODULATION, given("hardware.clock_ppm"), SEVERAL_CLOCKS),
    )
    bs_phase_error_deg: float = _flaw(
        0.0, "RMS phase error of each BS element, each way", "degree", PHASES, high=360
    )
    bs_gain_error_db: float = _flaw(
        0.0, "RMS gain error of each BS element, each way", "dB", high=20
    )
    tag_phase_error_deg: float = _flaw(
        0.0, "RMS phase error of each reflection coefficient", "degree", ECHO_HEARD, TAG, high=360
    )
    dynamic_range_db: float | None = _flaw(
        None,
        "How far the receiver's own noise lies below all that enters it",
        "dB",
        ECHO_HEARD,
        RETURNS,
        high=150,
        harder=-1,
    )
    isolation_db: float | None = _flaw(
        None,
        "Transmit power over what leaks into each antenna",
        "dB",
        ECHO_HEARD,
        high=250,
        harder=-1,
        requires=("link.tx_power_dbm",),
        requires_one_of=("hardware.dynamic_range_db", "hardware.phase_noise_dbc_hz"),
    )
    tag_sensitivity_dbm: float | None = _flaw(
        None,
        "The least power at which the tag hears a command",
        "dBm",
        *COMMANDS,
        low=-150,
        high=50,
        requires=("link.tx_power_dbm",),
    )
    phase_noise_dbc_hz: float | None = _flaw(
        None,
        "The carrier's single-sideband phase noise at 1 MHz; with two oscillators, the sum of both",
        "dBc/Hz",
        ECHO_HEARD,
        RETURNS,
        low=-200,
        high=-40,
        requires=("link.tx_power_dbm",),
    )
    phase_noise_slope_db: float = setting(
        20.0,
        "How much the phase noise falls in a decade of offset",
        unit="dB/decade",
        low=0,
        high=40,
        models=SIMULATED,
        needs=(_PHASE_NOISE, ECHO_HEARD, RETURNS),
    )
    leakage_delay_s: float | None = setting(
        None,
        "The leakage's delay, where one oscillator serves both ways; null is two oscillators",
        kind=float,
        unit="s",
        low=0,
        high=1e-3,
        harder=1,
        models=SIMULATED,
        needs=(_PHASE_NOISE, ECHO_HEARD, RETURNS),
    )


@dataclass(frozen=True, kw_only=True)
class MotionSettings(Settings):
    """How the tag moves during an attempt."""

    prefix = "motion."
    speed_mps: float = _flaw(
        0.0,
        "The tag's speed, on a random heading",
        "m/s",
        PROTOCOL,
        TAG_OR_TARGET,
        high=MAX_SPEED_MPS,
    )
    turn_deg_s: float = _flaw(
        0.0, "How fast the tag turns, either way", "degree/s", PROTOCOL, TAG, TURNING, high=1e5
    )


@dataclass(frozen=True, kw_only=True)
class TagsSettings(Settings):
    """The tags that share the reader."""

    prefix = "tags."
    count: int = setting(
        1,
        "Tags in view; each has a tone of its own, and more than one needs protocol.deadline_s",
        low=1,
        high=256,
        harder=1,
        models=SIMULATED,
        needs=(WHOLE_ATTEMPT,),
    )


def check_tiles(hardware: HardwareSettings, array: Panel) -> None:
    """Refuse chains that do not cut the BS's array into equal rectangular tiles."""
    chains, rows = hardware.bs_chains, hardware.bs_chain_rows
    if chains is None or (chains, rows) == (array.elements, 1):  # those tile in only one way
        return
    fitting = [
        r for r in _divisors(array.rows) if chains % r == 0 and array.columns % (chains // r) == 0
    ]
    if not fitting:
        raise InputError(
            f"hardware.bs_chains: got {chains}, expected a number that divides the BS's "
            f"{array.elements} antennas: {', '.join(map(str, _divisors(array.elements)))}."
        )
    if rows not in fitting:
        raise InputError(
            f"hardware.bs_chain_rows: got {rows}, expected {' or '.join(map(str, fitting))}, so "
            f"that {chains} chains cut {array.rows} × {array.columns} antennas into equal tiles."
        )


def _divisors(number: int) -> list[int]:
    return [n for n in range(1, number + 1) if number % n == 0]
