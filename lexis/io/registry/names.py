"""What registries call the columns, totals and units of their tables."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from lexis.population.keys import sex_of

AGE, PERIOD, SEX = "age", "per", "sex"
DIMENSIONS = (AGE, PERIOD, SEX)
VALUE = "value"
"""The role of a column whose name does not say what its numbers are."""
MEASURES = ("events", "person_time", "rate", "death_probability", "survival_probability")

_GROUP = r"(?: ?(?:groups?|grp|gr|gp|bands?|class|cat|category|range|interval))?"
_PART = r"(?: ?(?:start|from|lower|min|name|label|code|id|x|in years|years|yrs|\d+))*"
_EVENTS = r"(?:deaths?|cases?|events?|incident cases|registrations?)"
_KIND = r"(?:(?:crude|central|age specific|annual|all cause) )*"
_SHORT_TIME = r"(?:month|week|day)s"
# Open ends are lazy, so that `unread_words` is left with what follows the name.
_ROLES = {
    AGE: rf"(?:(?:single|five|ten) year |attained |current )?(?:ages?{_GROUP}|agr){_PART}"
    r"|age (?:at|of) \w+|age recode.*|exact age(?: x)?|a|x"
    r"|alder|alter|altersgruppe|edad|eta|ika|leeftijd",
    PERIOD: rf"(?:(?:calendar|cal|reference|ref|data) ?)?(?:years?|yr|period|per){_GROUP}{_PART}"
    r"|time(?: period)?|year of (?:death|diagnosis|registration)|year s|p|jahr|ar|annee|ann?o",
    SEX: rf"(?:sex|gender){_PART}|sexe|sexo|sesso|geschlecht|k[oø]n|kjønn",
    "events": rf"(?:(?:number|no|n|num|count|total|observed)(?: of)? ?)?{_EVENTS}"
    r"(?: (?:count|number|n))?|d|dt|counts?|observed",
    "person_time": r"(?:(?:mid ?year|mean|average|total|resident) )?(?:population|pop)"
    r"(?: (?:size|count|estimates?|at risk))?|pys?|pyar|y"
    rf"|(?:(?:person|p) ?(?:years?|yrs?|time|{_SHORT_TIME})(?: at risk)?"
    rf"|exposures?(?: to risk)?|risk(?: ?time)?)(?: (?:in )?(?:person )?{_SHORT_TIME})?",
    "rate": rf"{_KIND}(?:(?:death|mortality|mort|incidence|hazard|event) ?)?rates?(?: mx| m x)?"
    r"|mortality|incidence|hazard|haz|n? ?m ?x(?: n)?|rt|asdr|asmr",
    "death_probability": r"n? ?q ?x(?: n)?|q|prob(?:ability)? ?(?:of )?(?:death|dying).*?"
    r"|(?:death|mortality) prob(?:ability|abilities)?",
    "survival_probability": r"n? ?p ?x|prob|prob(?:ability)? ?(?:of )?surv\w*.*?"
    r"|surv|survival(?: prob\w*)?",
    VALUE: r"|(?:obs |observation )?values?|val",
    "indicator": r"indic(?: \w+)?|(?:demographic )?indicators?|measure(?: name)?|element"
    r"|statistics?|variable",
    "unit": r"units?(?: of measure| measure)?|uom|metric(?: name)?",
    "remark": r"(?:foot)?notes?|comments?|(?:obs |observation )?(?:flags?|status)|conf status"
    r"|last update|dataflow|structure(?: id| name)?|action|open ?interval|n? ?(?:dx|[aceltn] ?x)",
}
# Words that leave the meaning of a column as it is, in any heading and in those of one role.
_HARMLESS = (
    r"of|in|at|by|and|to|the|for|all|both|total|sex(?:es)?|(?:fe)?males?|(?:wo)?men|persons?|people"
    r"|ages?|groups?|deaths?|cases?|causes?|n|no|nr|numbers?|counts?|values?|observed|estimate[ds]?"
    r"|obs|observations?|provisional|final|revised|icd ?o?(?: ?\d+)?|[a-z]\d\d"
)
_OF_SCALES = (
    r"(?:\d+ |single |five |ten )?y(?:ears?|rs?)?|calendar|diagnosis|registration|occurrence"
)
_OF_RATES = (
    r"per (?:1 |one )?(?:person|patient|capita|head|annum|year|yr|p ?y|pyr)s?(?: years?)?|per 1$"
    r"|(?:person|patient) years?|pyr?s?|population|inhabitants|residents|risk|annual|yearly|crude"
    r"|specific|mortality|incidence|rates?"
)
_OF_PROBABILITIES = (
    rf"{_OF_RATES}|between|exact|x(?: 1)?|(?:within )?(?:a|1|one) year|probability|prob\w+"
)
_HARMLESS_IN = {
    AGE: rf"{_OF_SCALES}|completed|last birthday|exact|recode|with|olds|x",
    PERIOD: _OF_SCALES,
    "events": r"annual|per year|registered|new|incident",
    "person_time": r"(?:per )?(?:1|30|31)(?:st|th)? (?:jan|ju[nl]|dec)[a-z]*|on|mid ?year|mean"
    r"|average|annual|residents?|inhabitants|(?<!\d )y(?:ea)?rs?|pyrs",
    "rate": _OF_RATES,
    "death_probability": _OF_PROBABILITIES,
    "survival_probability": _OF_PROBABILITIES,
}
_ALIASES = {
    "cause": r"cause|\bicd|\bsite\b|\bcancer",
    "region": r"\b(?:region|geo|country|state|county|location|area|province|entity)",
}
_TOTAL = re.compile(
    r"t|totals?|all|both|persons|(?:all|both) (?:ages|sexes|genders|persons|years)(?: combined)?"
    r"|(?:fe)?males? (?:and )?(?:fe)?males?|men (?:and )?women|women (?:and )?men"
    r"|age (?:standardi[sz]ed|adjusted)"
)
_UNKNOWN = re.compile(r"unk|unknown(?: age)?|ns|not (?:stated|specified|known)|unspecified")

_SIZES = {"cent": 100, "hundred": 100, "thousand": 1000, "mille": 1000, "million": 10**6}
_UNIT = re.compile(
    r"(?:(?<![a-z])per|/|(?<![a-z])x|×|(?<=rate))[ _]?"
    r"(?:(?:(?P<count>1(?:[ ,.'’_]?0){2,}|1(?:0*)(?=[ _]?(?:k|m|thousand|million)\b)"
    r"|10(?:\^|\*\*)\d|1e\d)"
    r"(?!\d)(?P<short>[km]\b)?|(?P<hundred>hundred(?= thousand)))?"
    r"[ _]?(?P<word>cent|hundred|thousand|mille|million)?)(?<![ _])"
    r"(?:[ _](?:population|pop|inhabitants|persons?|people|p)(?:[ _-]?y(?:ears?|rs?)?)?\b)?"
)
_UNIT_CODES = {"p_hthab": 1e5, "p_thab": 1e3, "p_mhab": 1e6, "pc": 100.0}
_TIME_UNIT = re.compile(r"(?:in |person )?(?:y|yrs?|years?|months?|weeks?|days?)")
_IN_A_YEAR = {"months?|monthly": 12, "weeks?|weekly": 365.25 / 7, "days?|daily": 365.25}
_COUNT_UNIT = re.compile(r"n|nr|no|numbers?|count|persons?|ths|thousands?|000|000s")
_PEOPLE = r"(?: (?:of )?(?:persons|people|inhabitants|person.years))?"
_MULTIPLE = re.compile(
    r"\(?(?:(?<![a-z])in[ _])?"
    r"(?:(?<![a-z])(?P<words>(?:hundreds of )?(?:hundred|thousand|million)"
    rf"(?:s|(?={_PEOPLE}\))))(?![a-z])"
    rf"|(?<![\d,])(?P<count>1(?:[ ,.]?0){{2,}})(?:s\b|(?={_PEOPLE}\)))"
    rf"|(?<![\d,])'?000s\b|'000\b)(?:{_PEOPLE}\))?"
)
# What looks like a power of ten, whether or not its size can be told. § is one that was read.
_MAGNITUDE = (
    r"(?:(?<![a-wyz\d.,-])(?:(?:tens?|10+)(?: of)? ?(?:§|thousands?|millions?)"
    r"|(?:1(?:[ ,.'’]?0){2,}|000)s?(?![\d+-])|10 ?(?:\^|\*\*|[⁻²³⁴-⁹])[^\s)]*|1e[+-]?\d+|10*[km]\b"
    r"|(?:hundreds?|thous\w*|ths|tsd|tausend|[mb]il+(?:e|es|i[aeo]\w+|on\w+)?|mio|ml?n|bn"
    r"|la(?:kh|c)s?|crores?)\b)|[x×] ?10\b|(?<=\()k(?=\))|[千万萬‱]|%[o0])"
)
_PER = r"\b(?:per|pour|por|pro|je) "


def words(text: Any) -> str:
    """Text in lower case, with one space for all punctuation, and without accents."""
    plain = unicodedata.normalize("NFKD", str(text).casefold())
    return " ".join(
        re.findall(r"[^\W_]+", "".join(c for c in plain if not unicodedata.combining(c)))
    )


def role_of(name: str) -> str | None:
    """What a column of this name holds, if the name is a usual one."""
    if name.strip() in ("Dx", "Ex"):  # in lower case they belong to a life table
        return "events" if name.strip() == "Dx" else "person_time"
    bare = _MULTIPLE.sub(" ", _UNIT.sub(lambda m: " " if _size(m) else m[0], name.casefold()))
    if re.search("%|‰", bare) and not re.search(r"\([%‰]\)|[%‰]$", bare):
        return None
    # Eurostat writes "code: label", and others add a remark in brackets.
    plain = re.sub(
        r"\((?![^)]*(?:adjust|standard|lower|upper|ci\b|\bse\b|month|week|\bday))[^)]*\)", " ", bare
    )
    for text in (bare, plain, *(bare.split(":", 1) if ":" in bare else ())):
        for role, pattern in _ROLES.items():
            if re.fullmatch(pattern, words(text)):
                return _by_unit(role, name.casefold())
    return None


def _by_unit(role: str, name: str) -> str | None:
    """A unit can overrule the name: 'Deaths per 1000' is a rate, and 'Deaths (%)' a share."""
    units = units_in([name])
    if role in ("events", "person_time") and is_share(name):
        return None
    if role in ("events", "rate") and "rate" not in name:
        if "(percent)" in name or (role == "events" and units == {100}):
            return None
        if re.search(r"\((?:number|count|n)\)", name):
            return "events"
    return "rate" if role in ("events", VALUE) and (units or "(rate)" in name) else role


def is_share(name: str) -> bool:
    """Whether a column of counts is said to give them as parts of their total."""
    return re.search(r"(?i)%|\b(?:per ?cent\w*|pct|shares?|proportions?)\b", name) is not None


def counts_heads(name: str) -> bool:
    """Whether a column holds whole numbers, going by its name."""
    role = role_of(name)
    is_count = role == "events" or (role == "person_time" and "pop" in name.casefold())
    return is_count and multiple_in(name) == 1


def answers_to(name: str, alias: str) -> bool:
    """Whether `where=` may call a column by this word."""
    role = role_of(alias)
    if role in (AGE, PERIOD, SEX, "indicator", "unit"):
        return role_of(name) == role
    kind = next((k for k, p in _ALIASES.items() if re.fullmatch(p, words(alias))), None)
    return kind is not None and re.search(_ALIASES[kind], words(name)) is not None


def spellings(label: Any) -> set[str]:
    """A label's words, and those of both parts of Eurostat's 'code:label'."""
    return {words(label), *map(words, str(label).split(":", 1))}


def is_total(label: Any) -> bool:
    """Whether a label stands for all the others together."""
    return any(map(_TOTAL.fullmatch, spellings(label)))


def is_unknown(label: Any) -> bool:
    """Whether a label stands for those of unknown age or sex."""
    return any(map(_UNKNOWN.fullmatch, spellings(label)))


def is_unit(label: str) -> bool:
    """Whether a cell gives only the unit of its column, as 'no.', 'rate' or 'per 1000' do."""
    rest = words(_UNIT.sub(" ", label.casefold()))
    is_ratio = rest in ("rate", "ratio", "probability", "percent") or (not rest and label != "")
    return is_ratio or is_time_unit(label) or is_time_unit(rest) or is_count_unit(label)


def is_time_unit(label: Any) -> bool:
    """Whether a unit is a length of time, as that of life expectancy is."""
    return any(map(_TIME_UNIT.fullmatch, spellings(label)))


def fraction_of_year(name: str) -> float:
    """The length in years of the months, weeks or days that a name speaks of; otherwise 1."""
    counts = [n for unit, n in _IN_A_YEAR.items() if re.search(rf"\b(?:{unit})\b", words(name))]
    return 1 / counts[0] if counts else 1.0


def is_count_unit(label: Any) -> bool:
    """Whether a unit is a plain number."""
    return any(map(_COUNT_UNIT.fullmatch, spellings(label)))


def sex_in(text: str) -> str | None:
    """The one sex that a title or a file's name speaks of."""
    found = {sex_of(word) for word in words(text).split() if len(word) > 3 or word == "men"}
    found.discard(None)
    together = re.search(r"\b(?:both sexes|persons and|by sex)\b", words(text))
    return str(found.pop()).capitalize() if len(found) == 1 and not together else None


def measure_in(title: str) -> str | None:
    """What a title says that a table's numbers are."""
    cues = {
        "death_probability": r"probabilit\w+ of (?:death|dying)|death probabilit|\bqx\b",
        "survival_probability": r"probabilit\w+ of surviv|survival probabilit",
        "other": r"life expectanc|expectation of life|population size|standardi[sz]ed|age adjusted",
        "rate": r"\brates?\b|\bmx\b",
        "person_time": r"\bexposures?\b|\bperson years\b|^population\b",
        "events": r"\bdeaths\b|\bcases\b",
    }
    found = next((role for role, cue in cues.items() if re.search(cue, words(title))), None)
    return "rate" if found in (None, "events", "person_time") and units_in([title]) else found


def _size(match: re.Match[str]) -> float | None:
    count, word = match["count"], match["word"]
    if not (count or word):
        return None
    power = re.fullmatch(r"(?:10(?:\^|\*\*)|1e)(\d)", count or "")
    size = 10 ** int(power[1]) if power else int(re.sub(r"\D", "", count or "1"))
    size *= {"k": 1000, "m": 10**6}.get(match["short"], 1) * (100 if match["hundred"] else 1)
    return float(size * _SIZES.get(word, 1))


def units_in(texts: Iterable[Any]) -> set[float]:
    """The units, such as 'per 100,000', that some texts state."""
    found = set()
    for text in (" ".join(str(each).casefold().replace("per:", "per").split()) for each in texts):
        found |= {size for match in _UNIT.finditer(text) if (size := _size(match))}
        found |= {size for mark, size in (("(%)", 100.0), ("‰", 1000.0)) if mark in text}
        found |= {size for code, size in _UNIT_CODES.items() if code == text.partition(":")[0]}
        found |= {100.0} if re.search(r"[^\d ] ?%$", text) else set()
    return found


def unread_unit(name: str, of_rate: bool = False) -> str | None:
    """The part of a heading that looks like a multiplier, but that is not understood."""
    found = re.search(_MAGNITUDE, _without_units(name, not of_rate))
    return found[0].strip("§ ") if found else None


def _without_units(heading: str, of_count: bool) -> str:
    """A heading with § for each unit that is read."""
    rest = _UNIT.sub(lambda m: " §" if _size(m) else m[0], heading.casefold())
    if of_count:
        rest = _MULTIPLE.sub(lambda m: "(§" if m[0][0] == "(" else "§", rest)
    return rest.replace("_", " ")


def unread_words(heading: str, role: str) -> str:
    """The words of a heading that are not the name of its role, nor its unit, nor harmless."""
    rest = heading
    if role in MEASURES:
        code, _, label = heading.casefold().partition(":")
        rest = _without_units(label if code in _UNIT_CODES else heading, role in MEASURES[:2])
    known = [_ROLES[role], _HARMLESS_IN[role], _HARMLESS]
    if role == "person_time":
        known += _IN_A_YEAR
    text = words(rest)
    read = [found.span() for each in known for found in re.finditer(rf"\b(?:{each})\b", text)]
    left = [w for w in re.finditer(r"\S+", text) if not any(a <= w.start() < b for a, b in read)]
    return " ".join(word[0] for word in left)


def speaks_of_time(unread: str) -> bool:
    """Whether some words hold a unit of time that is not the year."""
    short = re.search(r"\b(?:p?(?:mo|mth|wk|hr)s?|p[mwd]|d|hours?)\b", unread)
    return short is not None or fraction_of_year(unread) < 1


def remarks_on_unit(remarks: Iterable[str], of_rate: bool = False) -> list[str]:
    """The titles and notes that give a multiplier of the counts, or of the rates."""
    if of_rate:
        cue = rf"(?:{_PER}|\bunits?\W+){_MAGNITUDE}"
    else:
        cue = rf"(?:\bin |\bunits?\W+|\()['’]?{_MAGNITUDE}{_PEOPLE} *(?:[).,;]|$)"
    return [remark for remark in remarks if re.search(cue, remark.casefold())]


def multiple_in(name: str) -> float:
    """1000 for a count that is said to be in thousands."""
    match = _MULTIPLE.search(name.casefold())
    if match is None:
        return max(units_in([name]), default=1.0)
    if match["words"]:
        return float(math.prod(_SIZES.get(word.rstrip("s"), 1) for word in match["words"].split()))
    return float(re.sub(r"\D", "", match["count"] or "1000"))
