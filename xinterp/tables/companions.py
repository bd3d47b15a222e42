"""The columns that describe a result in another column: its flag, its limit and its unit."""

import re
from collections.abc import Iterable, Sequence

from xinterp.tables.names import is_free_text, is_identifier, parts

_ROLES = {
    "flag": re.compile(
        r"(?:lab|val|validator|interpreted|final)?(?:q|qual|quals|qualifiers?|flags?)|rmk|remark"
        r"|sign|prefix|operator|modifier|condition|cen|censored|nd|nondetect|detect|detected"
    ),
    "limit": re.compile(r"[mi]?dl|m?rl|l?lo[dqr]|[pe]ql|ql|l[dq]"),
    "unit": re.compile(r"units?|uom|unidades?|unite|einheit|eenheid"),
}
_KIND_OF_LIMIT = re.compile(r"det|detect(?:ion)?|report(?:ing)?|quant[a-z]*")
_RESULT = re.compile(
    r"results?|resultado|values?|valor|conc|concentration|measure|wert|messwert|waarde"
)
_FILLER = re.compile(
    r"lab|laboratory|data|code|text|method|is|non|final|validat[a-z]*|interpreted|limits?"
)


def role_beside(name: str) -> str | None:
    """Whether the name is that of a "flag", a "limit" or a "unit"."""
    words = parts(name)
    if any(map(_ROLES["unit"].fullmatch, words)):
        return "unit"
    if {"limit", "lim"} & set(words) and any(map(_KIND_OF_LIMIT.fullmatch, words)):
        return "limit"
    return next((role for role, at in _ROLES.items() if any(map(at.fullmatch, words))), None)


def _subject(name: str) -> frozenset[str]:
    """The words that say what was measured: `benzene` in `Benzene_Lab_Flag`."""
    general = (*_ROLES.values(), _KIND_OF_LIMIT, _RESULT, _FILLER)
    words = parts(re.sub(r"(?i)(remark|rmk|qual)_cd$", r"\1", name))  # a code, and not cadmium
    return frozenset(word for word in words if not any(at.fullmatch(word) for at in general))


def results_among(names: Iterable[str]) -> list[str]:
    """The columns that may hold results. One named Q or LD beside no other is a result too."""
    names = [name for name in names if not (is_identifier(name) or is_free_text(name))]
    return [name for name in names if role_beside(name) is None] or names


def described_by(companion: str, results: Sequence[str]) -> list[str]:
    """The results that a flag, limit or unit may belong to, as far as the names tell."""
    subject = _subject(companion)
    named = [name for name in results if subject and subject <= _subject(name)]
    exact = [name for name in named if subject == _subject(name)]
    return exact or named or list(filter(is_plain_result, results)) or list(results)


def is_plain_result(name: str) -> bool:
    """Whether the name, as `Result` or `value`, is that of a laboratory's only column of them."""
    return is_general(name) and any(map(_RESULT.fullmatch, parts(name)))


def is_general(companion: str) -> bool:
    """Whether the name, as `Qualifier` or `Result Units`, speaks of no one substance."""
    return not _subject(companion)


def companions_of(name: str, role: str, names: Iterable[str]) -> list[str]:
    """The columns of this role that are named after a result, or else the general ones."""
    found = [other for other in names if other != name and role_beside(other) == role]
    own = [other for other in found if _subject(other) and _subject(other) <= _subject(name)]
    return own or [other for other in found if is_general(other)]
