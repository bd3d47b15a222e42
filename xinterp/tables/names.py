"""What a column's name says about it: a coordinate, an identifier, or neither."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from pyproj import CRS

from xinterp.errors import XinterpError, suggest

# Families of names for (x, y), the most certain first. Both axes come from one family.
_FAMILIES = {
    "xy": ("x", "y"),
    "compass": ("eastings?|east|este|leste", "northings?|north|norte"),
    "degrees": ("lon|long|lng|longitude?", "lat|latitude?"),
    "initials": ("e", "n"),
}
# Words that stand beside an axis's name without changing it: `UTM_X`, `Coordenada Y`, `lon_dd`.
_FILLER = (
    r"(?:coord(?:inates?|enadas?|s)?|utm|point|pos|location|gps|rd|decimal|dec|dd|dms|deg(?:rees?)?"
    r"|graus|grados|wgs(?:84)?|m|km|ft|met(?:er|re|ro)s?|feet)*"
)
_PATTERNS = {
    family: tuple(re.compile(f"{_FILLER}(?:{axis}){_FILLER}") for axis in axes)
    for family, axes in _FAMILIES.items()
}
_IDENTIFIER = re.compile(
    r"(?:.* )?(?:id|code|codigo|name|nome|nombre|label)|(?:id|cod|codigo) .*"
    r"|fid|objectid|index|cod|nr|(?:station|site|sample|well|borehole|point|lot|plot|gauge"
    r"|estacao|estacion|ponto|punto|amostra|muestra|poco|pozo|lote|posto)(?: ?(?:id|no|nr|number))?"
)
_FREE_TEXT = re.compile(r"(?:comment|remark|note|observac|descri|comentari)[a-z]*")


class Axes(NamedTuple):
    """The names of the two coordinate columns."""

    x: str
    y: str


def words(name: str) -> str:
    """Reduce `Estação_ID (m)` to `estacao id`."""
    plain = "".join(c for c in unicodedata.normalize("NFD", name) if not unicodedata.combining(c))
    plain = re.sub(r"\(.*?\)|\[.*?\]", " ", plain.casefold())
    return " ".join(re.findall(r"[^\W_º]+", plain))


def axis_of(name: str) -> tuple[str, int] | None:
    """The family of a coordinate's name and its axis, 0 for x and 1 for y."""
    joined = words(name[:100]).replace(" ", "")
    for family, patterns in _PATTERNS.items():
        for axis, pattern in enumerate(patterns):
            if pattern.fullmatch(joined):
                return family, axis
    return None


def is_degrees(name: str) -> bool:
    """Whether the name is that of a longitude or a latitude."""
    return axis_of(name) in (("degrees", 0), ("degrees", 1))


def is_identifier(name: str) -> bool:
    """Whether the column labels its rows rather than measures something."""
    return bool(_IDENTIFIER.fullmatch(words(name[:100])))


def is_free_text(name: str) -> bool:
    """Whether the column holds remarks."""
    return bool(_FREE_TEXT.fullmatch(words(name)))


def find_column(name: object, known: Iterable[str], option: str, flag: str | None = None) -> str:
    """Find the column that an option names, forgiving letter case and outer spaces."""
    names = list(known)
    if str(name) in names:
        return str(name)
    loose = [other for other in names if _folded(other) == _folded(str(name))]
    if len(loose) == 1:
        return loose[0]
    flag = flag or "--" + option.replace("_", "-")
    raise XinterpError(f"No column is named {name!r} (`{option}` / {flag}). {suggest(name, names)}")


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).strip().casefold()


def unused_name(name: str, taken: Iterable[object]) -> str:
    """`name`, or `name_2` and so on if it is taken."""
    known, free, count = set(taken), name, 1
    while free in known:
        count += 1
        free = f"{name}_{count}"
    return free


def find_axes(names: Sequence[str], x: object, y: object, crs: CRS | None) -> Axes:
    """Find the coordinate columns. The CRS decides between `x`, `y` and `lon`, `lat`."""
    given = [
        None if name is None else find_column(name, names, option)
        for option, name in (("x", x), ("y", y))
    ]
    if given[0] is not None and given[0] == given[1]:
        raise XinterpError(f"`x` / --x and `y` / --y both name {given[0]!r}. Name two columns.")
    families = list(_FAMILIES)
    if crs is not None and crs.is_geographic:
        families.insert(0, "degrees")
    families[:0] = [found[0] for name in given if name and (found := axis_of(name))]
    roles = {name: axis_of(name) for name in names if name not in given}
    for family in families:
        matches = [
            [chosen] if chosen else [name for name in roles if roles[name] == (family, axis)]
            for axis, chosen in enumerate(given)
        ]
        if all(matches):
            return Axes(_only(matches[0], "x"), _only(matches[1], "y"))
    raise XinterpError(
        "The coordinate columns were not found by their names. Name them with `x` / --x and "
        f"`y` / --y. {suggest('', names)}"
    )


def _only(matches: list[str], option: str) -> str:
    if len(matches) == 1:
        return matches[0]
    # R writes its row names under `X`, beside the real `x`.
    if option in matches:
        return option
    # `N` beside `UTM_N` is nitrogen.
    longer = [name for name in matches if words(name) not in ("e", "n")]
    if len(longer) == 1:
        return longer[0]
    raise XinterpError(
        f"Several columns could be the {option} coordinate: {', '.join(matches)}. "
        f"Choose one with `{option}` / --{option}."
    )


def spare_axes(names: Iterable[str]) -> set[str]:
    """Columns that make a pair of coordinates. `E` and `N` may be a modulus and nitrogen."""
    roles = {name: role for name in names if (role := axis_of(name)) and role[0] != "initials"}
    present = set(roles.values())
    return {name for name, (family, axis) in roles.items() if (family, 1 - axis) in present}
