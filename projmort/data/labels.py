"""What the labels of ages, years, sexes and groups mean, however they are spelt."""

import re
import unicodedata
from collections.abc import Iterable
from math import inf
from numbers import Integral, Real

import numpy as np

from projmort._arrays import Floats, Ints, Label, spans
from projmort.errors import SettingError

OLDEST_AGE = 150
# A band that runs past this, such as 90-120 or 90-999, is an open one.
_NO_SURVIVORS = 120
AGE_HINT = (
    f"Write whole ages up to {OLDEST_AGE} such as 65, or bands such as <1, 01-04 and 90+. "
    "Spreadsheets turn bands into dates unless the cells are formatted as text."
)
YEAR_HINT = "Write single calendar years, such as 2019."

_SEXES = {
    "male": "m male males man men mens boy boys h homme hommes masculin mann manner maennlich mannlich "
    "mannen hombre hombres maschi",
    "female": "f female females woman women womens girl girls w v femme femmes feminin frau frauen weiblich "
    "vrouw vrouwen mujer mujeres femmine",
    "total": "t total totals both bothsexes all allsexes persons person p people allpersons allpeople b "
    "combined unisex mf malesandfemales maleandfemale menandwomen ensemble insgesamt totaal",
}
_SEX_OF = {spelling: sex for sex, spellings in _SEXES.items() for spelling in spellings.split()}
_SEX_CODES = {"1": "male", "2": "female"}

_TOTAL = re.compile(
    r"(grand|sub)?totals?(all.*)?|.{2,}(?<!no)totals?|overall|combined|ensemble|insgesamt|totaal|sum|"
    r"all(ages?|years?|causes?(ofdeath)?|deaths|groups?|(imd)?(dec|quint|quart)iles?|areas?|regions?|persons|"
    r"people|classes|categories|members|lives|types)?(combined)?"
)
_DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-"))
_AGE_WORDS = re.compile(r"aged?|years?|yrs?|old|^[yx](?=[\d_])|(?<=\d)y\b|[\s_]")
_OPEN = re.compile(
    r"(\d{1,3})(?:\+|-?plus|(?:and|&|or)(?:over|older|above|more|up))|(?:>=|\u2265|ge)(\d{1,3})", re.ASCII
)


def key(text: object) -> str:
    """A name without its letter case, accents, padding and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", str(text)).casefold()))


def folded(text: str) -> str:
    """A label as it is compared: letter case and spacing do not matter, and 01 and 1.0 are 1."""
    number = re.fullmatch(r"0*(\d{1,15})(?:[.,]0+)?", text)
    return number[1] if number else " ".join(text.casefold().split())


def text_of(value: object) -> str:
    """A cell as trimmed text. A whole number that was stored as a float loses its '.0'."""
    if isinstance(value, Real) and not isinstance(value, Integral) and float(value).is_integer():
        return str(int(float(value)))
    return str(value).strip()


def is_total(text: str) -> bool:
    return len(text) < 200 and _TOTAL.fullmatch(key(text)) is not None


def sex_of(text: object) -> str | None:
    spelling = key(text)
    # '1 Male' and 'Female (2)' carry their code with them.
    return _SEX_OF.get(spelling) or (_SEX_OF.get(spelling.strip("123")) if len(spelling) > 3 else None)


def sex_or_code(text: str) -> str | None:
    return sex_of(text) or _SEX_CODES.get(folded(text))


def chosen_sex(sex: object, *, both: bool = False) -> str | None:
    """The caller's `sex` argument, in our spelling. Unless `both` is allowed, "both" means the total."""
    if sex is None:
        return None
    if not isinstance(sex, str) or sex_of(sex) is None:
        raise SettingError(
            f"sex must be 'male', 'female'{', ' + repr('both') if both else ''} or 'total', not {sex!r}."
        )
    if both and key(sex) == "both":
        return "both"
    return sex_of(sex)


def _plain(text: str) -> str:
    """A spreadsheet's scientific format reaches ages and years too: 6.0E+01."""
    return text_of(float(text)) if re.fullmatch(r"\d(\.\d+)?[eE]\+?0*\d", text) else text


def age_of(text: str) -> tuple[int, float] | None:
    """The lower bound and width of '65', '<1', '01-04' or '90+'; None for anything else."""
    text = _AGE_WORDS.sub("", _plain(text).casefold().translate(_DASHES).replace("_to_", "-"))
    if match := re.fullmatch(r"(\d{1,3})(?:[.,]0+)?", text, re.ASCII):
        lower, width = int(match[1]), 1.0
    elif match := re.fullmatch(r"(\d{1,3})(?:-|to)(\d{1,3})", text, re.ASCII):
        lower, width = int(match[1]), int(match[2]) - int(match[1]) + 1.0
    elif match := re.fullmatch(r"(?:<|under|lessthan|lt)(\d{1,2})", text, re.ASCII):
        lower, width = 0, float(match[1])
    elif match := _OPEN.fullmatch(text):
        lower, width = int(match[1] or match[2]), inf
    else:
        return None
    if lower + width > _NO_SURVIVORS and width > 1:
        width = inf
    return (lower, width) if lower <= OLDEST_AGE and width >= 1 else None


def age_label(lower: int, width: float) -> str:
    if width == inf:
        return f"{lower}+"
    return f"{lower}" if width == 1 else f"{lower}-{lower + int(width) - 1}"


def has_bands(widths: Floats) -> bool:
    """Whether any closed interval is other than a single age."""
    return bool(np.any(np.isfinite(widths) & (widths != 1)))


def open_age(ages: Ints, widths: Floats) -> int | None:
    return int(ages[-1]) if np.isinf(widths[-1]) else None


def age_range(ages: Ints, widths: Floats) -> str:
    """'0-90+', or '0 to 90+ in 20 bands'."""
    if has_bands(widths):
        ends = dict.fromkeys(age_label(ages[place], widths[place]) for place in (0, -1))
        return f"{' to '.join(ends)} in {len(ages)} band{'s' * (len(ages) > 1)}"
    return spans(ages) + "+" * bool(np.isinf(widths[-1]))


def year_of(text: str) -> int | None:
    """The year of '2019', 'mid-2019' or the HMD's '1959+' and '1959-'; None for anything else."""
    match = re.fullmatch(
        r"(?:(?:mid|year|[xy])[-_ ]?)?(\d{4})(?:[.,]0+|[+-])?", _plain(text).casefold(), re.ASCII
    )
    return int(match[1]) if match and "1500" <= match[1] < "2500" else None


def year_or_count(text: str) -> int | None:
    """Simulated data often count their years from 0 or 1."""
    return int(text) if text.isascii() and text.isdigit() and len(text) < 4 else year_of(text)


def typed(groups: Iterable[Label]) -> tuple[Label, ...]:
    """Labels from a file become integers if all are plain whole numbers, as they would in pandas."""
    texts = tuple(map(str, groups))
    return tuple(map(int, texts)) if all(re.fullmatch("0|[1-9][0-9]{0,14}", t) for t in texts) else texts


def _natural(label: Label) -> tuple[list[str | int], str]:
    parts = re.split(r"([0-9]{1,18})", str(label).casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], str(label)


def natural_order(labels: Iterable[Label]) -> list[Label]:
    """Sorted with 2 before 10. The order says nothing of which end is the most deprived."""
    return sorted(labels, key=_natural)
