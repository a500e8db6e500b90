"""What the names in a header row mean."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from projmort.data import labels
from projmort.data.labels import key
from projmort.errors import SettingError
from projmort.io.reading.tables import times

# Patterns for whole names, as `key` spells them.
LABELS = {
    "age": r"x|(single(year)?(of)?|attained|exact)?ages?(in)?(x|years?|yrs|groups?|grp|gp|bands?|class|range|"
    r"interval|cat|category|last|lastbirthday|nearest|atdeath|start|from|lower)?|alter|leeftijd|edad|eta",
    "year": r"(calendar|cal|registration|reg|death|data|reference|ref|mid|exposure)?(years?|yr)"
    r"(of)?(death|registration|occurrence)?|time|timeperiod|period|annee|jahr|jaar|ano|anno",
    "sex": r"(sex|gender)(code|name|label|id)?|sexe|sexo|sesso|geschlecht|geslacht",
    "group": r"groups?|grp|ses|(ns)?sec|socioeconomic(group|class|status)|[dqsw]?imd(\d{1,4}|group|q|d)?|"
    r"[a-z0-9]{0,40}(decile|quintile|quartile|vigintile)s?(group|imd\d*|\d{4})?|deprivation(group|level)?",
    "cause": r"cod|(underlying)?causes?(ofdeath|group|name|code)?|diagnosis|"
    r"(ucd|mcd)?(icd\d*(code|(sub)?chapter|causelist)?)|todesursachen?",
}
COUNTS = {
    "deaths": r"(n|no|num|number|total|observed|obs|actual|registered|all|allcause)?(of)?(deaths?|dths?)"
    r"(count|counts|n|total|number|observed|registered|registrations)?|d|dx|dxt|died|dead|deces|"
    r"sterbefalle|gestorbene|todesfalle|overledenen|sterfte|defunciones",
    "exposure": r"(central|mid|midyear|total|resident|average|mean|estimated|lives|n)?"
    r"(pop|popn|pops|populations?|exposures?|exposed|expo|expos|etr)"
    r"(torisk|atrisk|size|count|estimates?|central|years|total|lives|n)?|"
    r"(person|life)(years|yrs)(atrisk|lived)?|pyrs|pyears|py|e|ex|ext|exc|ec|exposition|bevolkerung|bevolking",
    "initial_exposure": r"initial(exposures?|exposed|etr|population|lives)(torisk)?|(exposure|etr)initial",
    "rates": r"(crude|central|observed|agespecific)?(death|mortality|mort)?rates?(ofmortality)?|"
    r"n?mx|mxt|mu|mux",
    "probabilities": r"(n|1000)?qx|qxt|q|(death)?prob(ability|abilities)?(ofdeath|ofdying)?",
}
# A column of numbers that does not say what it holds.
VALUE = "value"
_VALUE = r"values?|obsvalue|observation|counts?|numbers?|n|freq|frequency"
_PER = re.compile(r"per[ _]?(10{1,2}(?:[ ,.]?000)?|1(?:[ ,.]?000){1,2}|100k|thousand|mille|cent)(?![\d])|%")
_IN_THOUSANDS = re.compile(r"(?:in[ _])?thousands|(?<![\d,.])'?000s|\('?000\)|\(x ?1[ ,.]?000\)")
_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]|[\u00b9\u00b2\u00b3\u2074-\u2079]")
_NUMBERED_GROUP = re.compile(r"(imd|group|decile|quintile|quartile|d|q){1,2}\d{1,2}((most|least)deprived)?")
LONGEST_NAME = 200


def per(text: str) -> float | None:
    """The base of 'per 100,000' in a name or title."""
    if re.fullmatch("1000[qm]x?", key(text)):
        return 1000.0
    if not (match := _PER.search(text.casefold())):
        return None
    words = {None: 100.0, "cent": 100.0, "thousand": 1e3, "mille": 1e3, "100k": 1e5}
    return words.get(match[1]) or float(re.sub(r"\D", "", match[1]))


def in_thousands(text: str) -> bool:
    return _IN_THOUSANDS.search(text.casefold()) is not None


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text))


def sex_in(text: str) -> str | None:
    """The one sex that a title or a sheet's name speaks of."""
    text = re.sub(r"(?i)both sexes", "persons", text)
    named = {labels.sex_of(word) for word in _words(text) if key(word) in _SEX_WORDS}
    return named.pop() if len(named) == 1 else None


_SEX_WORDS = {"male", "males", "men", "female", "females", "women", "persons"}


@dataclass(frozen=True)
class Heading:
    """A column of labels has a `role`. One of numbers has a `measure`, and `tags` such as its sex or age."""

    name: str
    role: str | None = None
    measure: str | None = None
    tags: Mapping[str, str] = field(default_factory=dict)
    # What a row of units below the header says of the column.
    unit: str = ""


def _meaning(name: str, ours: str | None) -> Heading:
    return Heading(name, role=ours) if ours in LABELS else Heading(name, measure=ours)


class Vocabulary:
    """The usual names of the columns, overridden by the caller's `columns`."""

    def __init__(self, measures: Mapping[str, str], columns: Mapping[str, str] | None) -> None:
        self.measures = measures
        self._patterns = {ours: re.compile(p) for ours, p in {**LABELS, **measures, VALUE: _VALUE}.items()}
        if not isinstance(columns, Mapping | None):
            raise SettingError(
                f"columns must map our names to the file's, as {{'age': 'x'}}, not {columns!r}."
            )
        self.columns: dict[str, str] = {}
        for given, theirs in (columns or {}).items():
            ours = "rates" if given == "rate" and "rates" in measures else given
            if ours not in self._patterns:
                raise SettingError(
                    f"columns maps our names to the file's, and {given!r} is not one of ours: "
                    f"{', '.join(self._patterns)}."
                )
            self.columns[ours] = str(theirs).strip()
        if len(set(self.columns.values())) < len(self.columns):
            raise SettingError("columns gives one of the file's columns two meanings. Keep one.")

    def usual(self, name: str) -> str | None:
        """Our name for a column, going by the usual spellings."""
        if name in self._patterns:
            return name
        if len(name) > LONGEST_NAME:
            return None
        lower = name.casefold()
        if re.search("standardi[sz]ed|expected|amount", lower):
            return None
        bare = _IN_THOUSANDS.sub("", _PER.split(times.without_day(lower))[0])
        for spelling in (key(name), key(bare), key(_BRACKETS.sub("", bare).split("(")[0])):
            for ours, pattern in self._patterns.items():
                if pattern.fullmatch(spelling):
                    return "rates" if ours == "deaths" and per(name) else ours
        return None

    def _heading(self, name: str) -> Heading:
        """A name may carry its sex or year, as do male_deaths and 'Population (2019)'."""
        words = _words(name) if len(name) <= LONGEST_NAME and not per(name) else []
        tags: dict[str, str] = {}
        for word in words:
            if labels.sex_of(word) in ("male", "female") or key(word) in ("both", "persons"):
                tags.setdefault("sex", word)
            elif labels.year_of(word):
                tags.setdefault("year", word)
        rest = " ".join(word for word in words if word not in tags.values())
        if tags and (measure := self.usual(rest)) in self.measures:
            return Heading(name, measure=measure, tags=tags)
        return _meaning(name, self.usual(name))

    def headings(self, names: Sequence[str]) -> list[Heading]:
        """The meaning of each name in a row, were it the header."""
        found = [self._heading(name) if name else Heading(name) for name in names]
        for ours, theirs in self.columns.items():
            alike = [place for place, name in enumerate(names) if name and key(name) == key(theirs)]
            if places := [place for place in alike if names[place] == theirs] or alike:
                found = [Heading(h.name) if ours in (h.role, h.measure) else h for h in found]
                for place in places:
                    found[place] = _meaning(names[place], ours)
        across = _across(found, self.columns)
        if across or not any(heading.measure for heading in found):
            found = [across.get(place, heading) for place, heading in enumerate(found)]
        elif any("sex" in heading.tags for heading in found):
            # Beside male_deaths and female_deaths, total_deaths or plain deaths are those of both.
            tagged = {heading.measure for heading in found if "sex" in heading.tags}
            both = [h.measure in tagged and not h.tags for h in found]
            found = [
                Heading(h.name, None, h.measure, {"sex": "total"}) if b else h
                for h, b in zip(found, both, strict=True)
            ]
        return found

    def is_header(self, names: Sequence[str]) -> bool:
        """Whether a row has ages, down or across, and something to hold numbers."""
        if sum(map(bool, names)) < 2:
            return False
        found = self.headings(names)
        roles = {heading.role for heading in found if heading.role}
        tags = [tag for heading in found for tag in heading.tags if tag in ("age", "year")]
        if not any(heading.measure for heading in found):
            return {"age", "year"} <= roles
        if tags and not roles:
            # A bare matrix, with at most a word in its corner.
            return len(tags) >= 2 and not any(re.match(r"\d", h.name) for h in found if not h.measure)
        return "age" in roles or bool(tags) or len(roles | {h.measure for h in found if h.measure}) >= 3

    def measure_in(self, text: str) -> str | None:
        """The one measure that a title, or the name of a sheet or file, speaks of."""
        words = " ".join(_words(text[:1000])).casefold()
        words = re.sub(r"\b(death|mortality) rates?|deaths per \d+( 000)? \w+", "rates", words)
        words = re.sub(r"\binitial (exposures?|exposed)", "initialexposure", words)
        if "rates" in words:
            words = re.sub(r"per \d+( 000)? \w+", "", words)
        named = {self.usual(word) for word in words.split() if len(word) > 2 or word in ("mx", "qx", "lx")}
        named &= self.measures.keys()
        if "probabilities" in named or "qx" in named:
            named -= {"rates", "mx", "deaths"}
        return named.pop() if len(named) == 1 else None


def _across(found: Sequence[Heading], columns: Mapping[str, str]) -> dict[int, Heading]:
    """The columns that are headed by an age, a year, a group or a sex, by position."""
    roles = {heading.role for heading in found}
    measured = any(heading.measure not in (None, VALUE) for heading in found)
    free = {p: h.name for p, h in enumerate(found) if h.name and not h.role and not h.measure}

    def tagged(role: str, names: Mapping[int, str]) -> dict[int, Heading]:
        return {place: Heading(name, measure=VALUE, tags={role: name}) for place, name in names.items()}

    ages = {p: age for p, name in free.items() if len(name) < 40 and (age := labels.age_of(name))}
    if "age" not in roles and len(ages) >= 2 and (roles - {None} or _in_sequence(list(ages.values()))):
        return tagged("age", {place: free[place] for place in ages})
    years = {place: name for place, name in free.items() if times.is_time(name)}
    if "year" not in roles and years and not measured and ("age" in roles or len(years) >= 2):
        return tagged("year", years)
    groups = {
        p: h.name
        for p, h in enumerate(found)
        if _NUMBERED_GROUP.fullmatch(key(h.name)) and h.name not in columns.values()
    }
    if "age" in roles and len(groups) >= 3 and not measured:
        return tagged("group", groups)
    if any(heading.measure for heading in found):
        return {}
    sexes = {place: name for place, name in free.items() if labels.sex_of(name)}
    if "sex" in roles:
        return {place: Heading(name, measure=VALUE) for place, name in sexes.items()}
    return tagged("sex", sexes)


def _in_sequence(ages: Sequence[tuple[int, float]]) -> bool:
    return all(later == lower + width for (lower, width), (later, _) in pairwise(ages))
