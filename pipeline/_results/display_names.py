"""Keys and quantities in a reader's words, for legends and the headers of tables."""

import re

_PHRASES = {
    "p_d": "detection probability",
    "p_out": "wrong-beam probability",
    "p_trigger": "timely-lock probability",
    "p_not_found": "not-found probability",
    "p_late": "late-lock probability",
    "p_e2e": "end-to-end success",
    "p_usable": "usable-lock probability",
    "p_link": "link success",
    "p_all": "success of every tag",
    "p_last": "last-tag probability",
    "p_ceiling": "ceiling on success",
    "continuous_p_out": "wrong-beam probability, K not rounded",
    "links_met": "share of links that meet the requirement",
    "p_fa": "false-alarm probability",
    "p_req": "required probability",
    "kappa_db": "Rician factor κ",
    "paths": "scattered paths",
    "mean_coherence_s": "mean coherence time",
    "_target_": "plug-in",
}
"""The names whose own words would not do. Any other is read word by word."""
_WORDS = {word.lower(): word for word in ("AoA", "AoD", "BS", "Doppler", "RSSI", "SCR", "SNR")}
_WORDS |= {"az": "azimuth", "el": "elevation", "rel": "relative", "tx": "transmit"}
_WORDS |= {"width": "beamwidth", "db": "dB"}
_UNIT_ENDING = re.compile(r"_(db[a-z]*(_hz)?|hz|deg(_s)?|s|m|mps|ppm)$")
_PREFIXES = {"G": 1e9, "M": 1e6, "k": 1e3, "": 1, "m": 1e-3, "µ": 1e-6, "n": 1e-9}


def name_in_words(name: str, units: str = "1") -> str:
    """Return a key's or a variable's short name in words, without its unit.

    >>> name_in_words("required_snr_db", "dB"), name_in_words("p_link_low")
    ('Required SNR', 'Link success, low end')
    """
    base, _, end = name.rpartition("_")
    if base in _PHRASES and end in ("low", "high"):
        return f"{name_in_words(base)}, {end} end"
    bare = name if units == "1" else _UNIT_ENDING.sub("", name)
    words = _PHRASES.get(name) or " ".join(_WORDS.get(word, word) for word in bare.split("_"))
    return words[:1].upper() + words[1:]


def heading_in_words(name: str, units: str = "1") -> str:
    """Return a column's heading: its name in words, with its unit.

    >>> heading_in_words("bs_phase_error_deg", "degree")
    'BS phase error (°)'
    """
    words = name_in_words(name, units)
    return words if units == "1" else f"{words} ({units.replace('degree', '°')})"


def setting_in_words(name: str, units: str, value: str) -> str:
    """Return a legend's text for a key at one `value`, which is spelled as in an override.

    A protocol's or a model's name stands alone.

    >>> setting_in_words("dwell_s", "s", "3.2e-05"), setting_in_words("protocol", "1", "guided")
    ('Dwell = 32 µs', 'guided')
    """
    if name in ("protocol", "model"):
        return value
    words = name_in_words(name, units)
    if value == "null":
        return f"{words} not set"
    if not re.fullmatch(r"-?\d+(\.\d+)?(e[+-]\d+)?", value) or units == "1":
        return f"{words} = {value}"
    if units in ("s", "Hz"):
        prefix = next((p for p, size in _PREFIXES.items() if abs(float(value)) >= size), "")
        value, units = f"{float(value) / _PREFIXES[prefix]:.14g}", prefix + units
    return f"{words} = {value.replace('-', '−')} {units}".replace(" degree", "°")
