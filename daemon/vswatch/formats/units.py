"""Units as headings spell them. A quantity goes by the suffix of its standard unit, as `mps` in `velocity_mps`."""

from dataclasses import dataclass
from functools import cache

from surfwave.arrays import Floats

# By PROJ's names for them.
_LENGTHS = {
    "m": "m meter meters metre metres masl m_asl mamsl 미터",
    "km": "km",
    "cm": "cm",
    "mm": "mm millimeters millimetres",
    "ft": "ft feet foot ift intl_ft",
    "us-ft": "usft us_ft ftus ft_us sft us_feet us_foot survey_feet us_survey_ft us_survey_feet us_survey_foot",
    "in": "in inch inches",
}


@dataclass(frozen=True)
class Unit:
    """A value in the standard unit is `scale` times the written one, plus `offset`."""

    name: str
    scale: float = 1.0
    offset: float = 0.0

    def to_standard(self, values: Floats) -> Floats:
        return values * self.scale + self.offset


STANDARD = {
    "m": Unit("m"),
    "mm": Unit("mm"),
    "mps": Unit("m/s"),
    "spm": Unit("s/m"),
    "hz": Unit("Hz"),
    "s": Unit("s"),
    "kgm3": Unit("kg/m³"),
    "c": Unit("°C"),
    "deg": Unit("degrees"),
}
FAHRENHEIT = Unit("°F", 5 / 9, -32 * 5 / 9)
SEXAGESIMAL = Unit("degrees, minutes and seconds")
_OTHERS = {
    "hz": {STANDARD["hz"]: "hz hertz 1_s", Unit("kHz", 1e3): "khz"},
    "s": {STANDARD["s"]: "s sec seconds", Unit("ms", 1e-3): "ms msec"},
    "spm": {STANDARD["spm"]: "spm s_m", Unit("s/km", 1e-3): "s_km ms_m"},
    "kgm3": {STANDARD["kgm3"]: "kgm3 kg_m3 kg_m_3", Unit("g/cm³", 1e3): "g_cm3 gcm3 g_cm_3 g_cc t_m3"},
    "c": {
        STANDARD["c"]: "c °_c oc degc deg_c degree_c degrees_c celsius degrees_celsius",
        FAHRENHEIT: "f °_f degf deg_f degree_f degrees_f fahrenheit",
        Unit("K", 1, -273.15): "k kelvin",
    },
    "deg": {
        STANDARD["deg"]: "° deg degree degrees dd 도 n e °_n °_e deg_n deg_e degrees_north degrees_east",
        Unit("degrees south or west", -1): "s w °_s °_w deg_s deg_w degrees_south degrees_west",
        SEXAGESIMAL: "dms d_m_s 도분초",
    },
}
_LENGTH_NAMES = {spelling: name for name, spellings in _LENGTHS.items() for spelling in spellings.split()}
_SPEED_NAMES = {"fps": "ft"} | {
    spelling + per_second: name
    for spelling, name in _LENGTH_NAMES.items()
    for per_second in ("ps", "_s", "_sec", "_per_s", "_per_second", "s_1", "_s_1")
}


@cache
def parse_unit(spelling: str, quantity: str) -> Unit | None:
    """The unit of this quantity that these words, in lower case and joined by underscores, stand for."""
    if quantity in _OTHERS:
        return next((unit for unit, known in _OTHERS[quantity].items() if spelling in known.split()), None)
    length = (_SPEED_NAMES if quantity == "mps" else _LENGTH_NAMES).get(spelling)
    if length is None:
        return None
    standard, per_second = ("m", "/s") if quantity == "mps" else (quantity, "")
    return (
        STANDARD[quantity]
        if length == standard
        else Unit(length + per_second, _metres(length) / _metres(standard))
    )


def is_unit(spelling: str) -> bool:
    return any(parse_unit(spelling, quantity) for quantity in STANDARD)


def _metres(length: str) -> float:
    from pyproj.database import get_units_map

    units = get_units_map(category="linear").values()
    return next(unit.conv_factor for unit in units if unit.proj_short_name == length)
