"""List the spellings of the column headers in tables of readings, origins and stations."""

from stepdata.formats.tables.column_headers import ARC, DEGREES, KILOMETRES
from stepdata.formats.tables.column_matching import Column
from stepdata.quantities import METRES, UNITS, Quantity

_ID = "(id|name|code|no|nr|num|number)"
_EVENT = "(event|ev|evt|eq|earthquake|quake|origin|source|src|epi|epicent(er|re)|hypo)"
_STATION = "(station|sta|stn|stat|site)"
_AMPLITUDE = "(amplitudes?|ampl?|ampiezza)"
_DISTANCE = "(distance|dist|distanz|distanza|distancia|entfernung)"
_EPI, _HYPO = "(ep|epi|epic|epicentral|epizentral)", "(hyp|hypo|ipo|hypocentral|hypozentral)"
_LATITUDE, _LONGITUDE = "(lat|latitude|breite)", "(lon|long|lng|longitude|lange)"
_UTC = {"utc": 1.0}
#: An amplitude keeps its number; its unit goes into the column `unit`.
_MEASURES = [name for name, unit in UNITS.items() if unit.quantity != Quantity.DURATION]
_AMPLITUDE_UNITS = dict.fromkeys([*_MEASURES, METRES, "cm"], 1.0)
PERIODS = {"s": 1.0, "ms": 1e-3, "hz": 1.0}
FREQUENCY = "(dominant|dom|peak)?(freq|frequency|frequenz|frequence|frequenza|frecuencia)"


def _angle(names: str, hints: str) -> Column:
    return Column(names, "deg", DEGREES, hints=hints)


def _amplitude(names: str, symbols: str, hints: str = "") -> Column:
    return Column(names, "unit", _AMPLITUDE_UNITS, symbols, hints)


_SHARED = {
    "event": Column(
        f"(event|ev|evt|eq|earthquake|quake){_ID}?|ereignis|evento|evenement", hints="event|id"
    ),
    "station": Column(
        f"{_STATION}{_ID}?|stazione|estacion|seedid|nslc", hints="station|sta|code|id"
    ),
    "time": Column(
        "(origin|event|o)?(time|datetime|timestamp)|dateandtime|ot|utc|zeit|uhrzeit|herdzeit|heure",
        units=_UTC,
        hints="time",
    ),
    "date": Column("(origin|event)?date|datum|fecha", units=_UTC),
    "depth_km": Column(
        f"({_EVENT}|focal)?(depth|dep)|evdp|(herd)?tiefe|profond(eur|ita)|profundidad",
        "km",
        KILOMETRES,
        symbols="h",
        hints="depth|dep",
    ),
}
#: A distance that does not say which kind it is.
DISTANCE = Column(_DISTANCE, "km", KILOMETRES | ARC, symbols="r|range")
READINGS = _SHARED | {
    "amplitude": _amplitude(
        f"(max|maximum|peak)?{_AMPLITUDE}(max)?|amax", "a", r"amp|ampl\w*|\w+amp|amp[zneh]"
    ),
    "amplitude_z": _amplitude(f"{_AMPLITUDE}(z|vertical)|(z|vertical){_AMPLITUDE}", "az"),
    "amplitude_n": _amplitude(f"{_AMPLITUDE}(n|ns|north)|(n|ns|north){_AMPLITUDE}", "an"),
    "amplitude_e": _amplitude(f"{_AMPLITUDE}(e|ew|east)|(e|ew|east){_AMPLITUDE}", "ae"),
    "unit": Column(f"{_AMPLITUDE}?units?|einheit|unite", hints="units?"),
    "period_s": Column(
        f"(dominant|dom|peak)?(period[eo]?|per)|{FREQUENCY}",
        "s",
        PERIODS,
        symbols="t|f",
        hints=r"period\w*|per[zneh]|freq\w*",
    ),
    "duration_s": Column(
        "(signal|coda)?(duration|dur)|coda(length)?|fmp|dauer|durata|duracion",
        "s",
        {"s": 1.0, "min": 60.0},
    ),
    "distance_km": Column(
        f"{_HYPO}{_DISTANCE}|({_DISTANCE}|[rd]){_HYPO}|hypocentral|slant(range|{_DISTANCE})",
        "km",
        KILOMETRES | ARC,
        hints=r"dist|distan\w*|\w+dist",
    ),
    "epicentral_km": Column(
        f"{_EPI}{_DISTANCE}|({_DISTANCE}|[rd])epi(central)?|epicentral",
        "km",
        KILOMETRES | ARC,
        symbols="delta|δ|epi|gcarc",
        hints="delta|gcarc",
    ),
    "event_latitude": _angle(f"{_EVENT}{_LATITUDE}|evla", _LATITUDE),
    "event_longitude": _angle(f"{_EVENT}{_LONGITUDE}|evlo", _LONGITUDE),
    "station_latitude": _angle(f"({_STATION}|st){_LATITUDE}|stla", f"s?{_LATITUDE}"),
    "station_longitude": _angle(f"({_STATION}|st){_LONGITUDE}|stlo", f"s?{_LONGITUDE}"),
    "component": Column("comp|cmp|components?|komp(onente)?|composante", hints="comp|orientation"),
    "channel": Column("(cha|chan|chn|channel)(code)?|kanal", hints="chan|channel"),
    "network": Column("(net|netw|network)(code)?"),
    "location": Column("loc|(loc|location)(code|id)"),
    "phase": Column("pha|phase(name|hint)"),
    "type": Column(f"{_AMPLITUDE}type"),
    "recorder": Column("recorder(name|type)", hints="recorder"),
    "clipped": Column("(is)?(clip|clipped|clipping|saturated)|clipflag", hints=r"clip\w*|sat"),
    # Signs and scales of these differ between agencies, so other headers are only pointed out.
    "weight": Column("weight", hints="weights?|wt|wgt|gewicht"),
    "correction": Column("correction", hints="corr|corrections?|stacorr?|korrektur"),
}
ORIGINS = {name: _SHARED[name] for name in ("time", "date", "depth_km")} | {
    "event": Column(f"{_SHARED['event'].names}|publicid", hints="event|id|name"),
    "latitude": _angle(f"{_EVENT}?{_LATITUDE}|evla", _LATITUDE),
    "longitude": _angle(f"{_EVENT}?{_LONGITUDE}|evlo", _LONGITUDE),
}
_WHEN = "(date|time|datetime)?"
STATIONS = {
    "station": _SHARED["station"],
    "front": Column("front(end)?", hints="front"),
    "recorder": READINGS["recorder"],
    "start": Column(
        f"(start|begin|(valid)?from|since){_WHEN}|ondate|von|beginn",
        units=_UTC,
        hints="start|begin|from|installed|opened",
    ),
    "end": Column(
        f"(end|stop|(valid)?(to|until)){_WHEN}|offdate|bis|ende",
        units=_UTC,
        hints="end|until|removed|closed",
    ),
    "latitude": _angle(f"{_STATION}?{_LATITUDE}|stla", _LATITUDE),
    "longitude": _angle(f"{_STATION}?{_LONGITUDE}|stlo", _LONGITUDE),
}
