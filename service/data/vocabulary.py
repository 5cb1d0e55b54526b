"""What the usual names of columns say about them."""

import re

from ...core.observing.format import is_unit
from ...core.observing.names import bare


def _any_of(words: str, around: str = "{}") -> re.Pattern[str]:
    return re.compile(around.format(f"(?:{'|'.join(words.split())})"), re.IGNORECASE)


TIME = re.compile(r"(t|times?|dates?|date[ _]?time|time[ _]?stamp)(\s*[(\[].*|_(s|h|utc))?", re.IGNORECASE)
DATE = _any_of("date datum fecha day ymd yyyy month period", ".*{}.*")
PARTS = {
    "year": _any_of("years? yr yyyy yy jahr ann[ée]e a[nñ]o (iso|epi|mmwr).?year"),
    "quarter": _any_of("quarter qtr"),
    "month": _any_of("months? mon mo mth mm monat mois mes"),
    "day": _any_of("days? dd dy da tag jour d[ií]a doy yday jday day.?of.?(year|month) julian.?day"),
    "hour": _any_of("hours? hr hh stunde heure hora"),
    "minute": _any_of("minutes? min mn mm"),
    "second": _any_of("seconds? sec ss"),
}
WEEK = _any_of(
    "weeks? wk ww woche kw kalenderwoche semaine semana settimana",
    r"((iso|epi|mmwr|year|yr|yyyy|jahr|calendar|report|reporting)[\W_]?)*{}([\W_]?(no|nr|num|number|id|iso|of.?year))?",
)
_PERIOD = _any_of(
    r"years? yr yyyy yy jahr months? weeks? days? doy hours? minutes? seconds? secs? steps? epoch zeit datum"
    r" (\w+[\s_.])?(time|date|timestamp)([\s_.]\w+)? elapsed.* t_(ms|sec|min|hr|hours?|days?|yr|years?)"
    r" decimal.?year year.?month yyyymm(dd(hh)?)? mjd"
)
UNNAMED = re.compile(r"|Unnamed: [\d.]+|rownames|\.\.\.1")
INDEX = _any_of(r"index idx id no\.? nr n obs row.?(number)? record x")

SUBJECT = _any_of(
    "subject subj patient participant individual animal station site location country city region state"
    " county species plot group trial run unit chick tree well buoy track entity symbol ticker id usubjid",
    r"{}([\s_.]?(id|no|name|code|number))?|.*[\s_.]id",
)
IDENTITY = _any_of(r"id subject subj patient participant station site country city .*[\s_.]id")
VARIABLE = _any_of(
    "variable var parameter param name series quantity channel tag key metric measure element indicator"
    " component observable analyte signal field",
    r"_?{}([\s_.]?(id|name|code))?",
)
INSTRUMENT = _any_of("sensor device instrument probe source type kind label", r"{}([\s_.]?(id|name|type))?")
VALUE = _any_of("values? val obs.?value reading measurement result wert data.?value", "_?{}")
REPLICATE = _any_of("rep replicate repeat repetition", r"{}([\s_.]?(id|no))?")
REMARK = _any_of("flags? qc qa quality notes? comments? remarks? status observer operator", r"(.*[\s_.])?{}")
SPREAD = _any_of("sd std stdev sigma se err error unc uncertainty", r"(.*[\s_.])?{}([\s_.].*)?")


def says(pattern: re.Pattern[str], name: str) -> bool:
    return bool(pattern.fullmatch(bare(name)))


def is_period(name: str) -> bool:
    """Whether it may be the time, though a measurement too could be called so."""
    return says(_PERIOD, name) or says(WEEK, name)


def unit_in(name: str) -> str | None:
    """Of a time called `year`, `time (s)` or `t_ms`."""
    words = re.findall(r"[^\W\d_]+", name[:200].replace("\N{MICRO SIGN}", "u"))
    return next((word for word in reversed(words) if is_unit(word)), None)
