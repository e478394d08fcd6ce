"""The words by which a heading, a title or a label says what kind of period an origin is."""

import re
from typing import Literal

type OriginBasis = Literal["accident", "underwriting"]

_PERIOD = r"(?:years?|yrs?|periods?|quarters?|qtrs?|half(?: ?years?)?|months?)"
_UNDERWRITING = (
    rf"(?:underwriting|u ?/? ?w|uwg|policy|pol|inception|treaty|contract) ?{_PERIOD}"
    r"|u ?/? ?w ?[yq]?|uy|uq|py|yoa|years? of account|zj|zeichnungs(?:jahr|quartal)e?"
    r"|te[gc]k?nings(?:å|aa?)r|(?:onder)?tekenjaar|(?:année|annee|exercice) (?:de )?souscription"
    r"|a[ñn]o (?:de )?suscripci[oó]n|anno (?:di )?sottoscrizione"
)
_ACCIDENT = (
    rf"(?:accident|acc|loss|occurrence) ?{_PERIOD}|ay|(?:schaden|anfall)jahre?|skade(?:å|aa?)r"
)
_WHOLE_WORDS = r"(?i)(?<![^\W\d])(?:{})(?![^\W\d])"
_NAMES: dict[OriginBasis, re.Pattern[str]] = {
    "accident": re.compile(_WHOLE_WORDS.format(_ACCIDENT)),
    "underwriting": re.compile(_WHOLE_WORDS.format(_UNDERWRITING)),
}
_AROUND_A_LABEL = re.compile(
    rf"(?i)^(?:{_UNDERWRITING}|{_ACCIDENT}|cy)[-_:. ]*(?=\d{{4}}|Q\d)"
    rf"|(?<=\d)[-_ ]*(?:{_UNDERWRITING}|{_ACCIDENT})$"
)
_ONLY_IN_HEADINGS = re.compile(
    _WHOLE_WORDS.format(rf"(?<!by )(?:py|u ?/? ?w(?! ?(?:{_PERIOD}|[yq](?!\w))))")
)


def basis_in(text: str) -> OriginBasis | None:
    """What "AY 2024", "U/W year" or "PolicyYear" says. If it names both, accident periods."""
    words = _words(text)
    return next((basis for basis, names in _NAMES.items() if names.search(words)), None)


def basis_in_title(title: str) -> OriginBasis | None:
    """As `basis_in`, but a bare PY may be the prior year, and UW a department."""
    return basis_in(_ONLY_IN_HEADINGS.sub("", _words(title)))


def is_underwriting_heading(heading: str) -> bool:
    """Whether the heading names underwriting periods and nothing else, unlike "UW premium"."""
    return bool(_NAMES["underwriting"].fullmatch(_words(heading).strip()))


def _words(text: str) -> str:
    return re.sub(r"[-_.]+", " ", text[:200])


def without_basis(label: str) -> str:
    """The period in a label such as "UY 2024" or "2024 YOA"."""
    return _AROUND_A_LABEL.sub("", label)
