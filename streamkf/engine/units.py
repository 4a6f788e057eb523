"""The units that a reading can be converted between, so that a stream never mixes two."""

import functools
import math
from typing import NamedTuple

_DIGITS = 12  # Kept of a converted reading, so that 69.8 °F is 21 °C and not 20.999999999999996.
_PREFIXES = {"µ": 1e-6, "u": 1e-6, "m": 1e-3, "c": 1e-2, "h": 100, "k": 1e3, "M": 1e6, "G": 1e9}
# Each quantity's units: their spellings, and their size in the first. A "*" also takes a prefix.
_SIZES: dict[str, dict[str, float]] = {
    "power": {"*W watt watts": 1},
    "apparent power": {"*VA": 1},
    "reactive power": {"*var *VAr": 1},
    "energy": {"*J": 1, "*Wh": 3600},
    "voltage": {"*V volt volts": 1},
    "current": {"*A amp amps": 1},
    "charge": {"*Ah": 1},
    "resistance": {"*Ω *Ohm *ohm": 1},
    "frequency": {"*Hz": 1, "rpm": 1 / 60},
    "pressure": {"*Pa": 1, "*bar": 1e5, "psi": 6894.7573, "inHg": 3386.389, "mmHg": 133.32239},
    "length": {"*m": 1, "in": 0.0254, "ft": 0.3048, "mi": 1609.344},
    "speed": {"m/s": 1, "km/h kph": 1 / 3.6, "mph": 0.44704, "kn kt": 1852 / 3600},
    "rainfall": {"mm/h": 1, "in/h": 25.4},
    "volume": {"*L *l": 1, "m³ m3": 1e3, "ft³ ft3": 28.316846592},
    "flow": {"L/s l/s": 1, "L/min l/min lpm": 1 / 60, "L/h l/h": 1 / 3600, "m³/h m3/h": 1 / 3.6},
    "mass": {"*g": 1, "lb lbs": 453.59237, "oz": 28.349523125},
    "time": {"*s sec": 1, "min": 60, "h hr": 3600, "d": 86400},
    "data": {"*B": 1, "TB": 1e12, "KiB": 2**10, "MiB": 2**20, "GiB": 2**30, "TiB": 2**40},
    "share": {"% %RH RH percent": 1, "‰": 0.1, "ppm": 1e-4, "ppb": 1e-7},
    "density": {"g/m³ g/m3": 1, "mg/m³ mg/m3": 1e-3, "µg/m³ µg/m3 ug/m3 ug/m³": 1e-6},
    "light": {"*lx lux": 1},
    "angle": {"° deg degrees": 1, "rad": 180 / math.pi},
}
# Their spellings, their size and their zero, in degrees Celsius.
_TEMPERATURES = [
    ("°C C ºC ℃ degC Cel celsius", 1, 0),
    ("°F F ºF ℉ degF fahrenheit", 5 / 9, -160 / 9),
    ("K kelvin", 1, -273.15),
]


class _Unit(NamedTuple):
    """A unit's quantity, and its size and its zero in that quantity's first unit."""

    quantity: str
    size: float
    zero: float = 0.0


class Conversion(NamedTuple):
    """The way from one unit to another."""

    factor: float
    offset: float

    def of(self, value: float) -> float:
        # The offset may cancel all but the rounding, so the digits are counted in the larger term.
        scaled = self.factor * value
        if not 0 < (size := max(abs(scaled), abs(self.offset))) < math.inf:
            return scaled
        return round(scaled + self.offset, _DIGITS - math.ceil(math.log10(size))) + 0.0


SAME = Conversion(1.0, 0.0)


def conversion(source: str, target: str) -> Conversion | None:
    """SAME for two spellings of one unit, and None if there is no known way."""
    old, new = _find(source), _find(target)
    if old is None or new is None:
        return SAME if _plain(source).casefold() == _plain(target).casefold() else None
    if old.quantity != new.quantity:
        return None
    if math.isclose(old.size, new.size) and old.zero == new.zero:
        return SAME
    return Conversion(old.size / new.size, (old.zero - new.zero) / new.size)


def quantity_of(unit: str) -> str | None:
    found = _find(unit)
    return found and found.quantity


def _plain(unit: str) -> str:
    return unit.replace(" ", "").replace("\N{GREEK SMALL LETTER MU}", "µ")


def _find(unit: str) -> _Unit | None:
    """Case may be wrong, as in "KWH", unless it is all that tells two units apart, as in "MW"."""
    exact, folded = _known()
    return exact.get(_plain(unit)) or folded.get(_plain(unit).casefold())


@functools.cache
def _known() -> tuple[dict[str, _Unit], dict[str, _Unit | None]]:
    exact = {
        name: _Unit("temperature", size, zero)
        for names, size, zero in _TEMPERATURES
        for name in names.split()
    }
    for quantity, sizes in _SIZES.items():
        for names, size in sizes.items():
            for name in names.split():
                prefixes = _PREFIXES if name.startswith("*") else {}
                for prefix, factor in {"": 1, **prefixes}.items():
                    exact[prefix + name.lstrip("*")] = _Unit(quantity, factor * size)
    folded: dict[str, _Unit | None] = {}
    for name, unit in exact.items():
        folded[name.casefold()] = unit if folded.get(name.casefold(), unit) == unit else None
    return exact, folded
