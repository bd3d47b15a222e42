"""What a column's name says about it: a coordinate, an identifier, or neither."""

import functools
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from pyproj import CRS

from xinterp.errors import XinterpError, option, suggest

# With their abbreviations and their usual misspellings.
_LONGITUDE, _LATITUDE = "lon|lng|long(?:it?|t?itude?)?", "lat(?:it?|t?itude?)?"
# Families of names for (x, y), the most certain first. Both axes come from one family.
_FAMILIES = {
    "xy": ("x", "y"),
    "compass": ("eastings?|east|este|leste", "northings?|north|norte"),
    "degrees": (_LONGITUDE, _LATITUDE),
    "numbered": ("coord(?:inate)?s?x?1", "coord(?:inate)?s?x?2"),  # as R's package sp writes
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
# One word of a longer name, such as `VL_LONGITUDE` or `Xlocation in metres`, for (x, y).
_AXIS_WORDS = {
    "degrees": (
        f"{_LONGITUDE}|lengtegraad|lae?ngengrad",
        f"{_LATITUDE}|breedtegraad|breitengrad",
    ),
    "compass": (
        "eastings?|east|este|rechtswert|ostwert",
        "northings?|north|norte|hochwert|nordwert",
    ),
    "xy": tuple(f"(?:utm|coord)?{a}(?:[cm]|pos|loc|location|[ck]oor[a-z]*|crd|utm)?" for a in "xy"),
}
# `lat_error` and `velocity_x` hold an axis's word, and are no coordinates.
_NO_COORDINATE = re.compile(
    r"err(?:or)?|sd|std|stdev|sigma|unc(?:ertainty)?|acc(?:uracy|el[a-z]*)?|precision|res(?:olution)?"
    r"|min(?:ut[a-z]*)?|max|se[cg](?:[ou]nd[a-z]*)?|vel(?:ocity)?|speed|wind|current|grad(?:ient)?"
    r"|disp(?:lacement)?|offset|delta|diff|mag|gyro|slope|size|ref|dir|hem[a-z]*|flag"
)
_DECIMAL_WORDS = {"dec", "decimal", "dd", "wgs", "wgs84"}
_SIDE_WORDS = {
    "n",
    "s",
    "e",
    "w",
    "o",
    "north",
    "south",
    "east",
    "west",
    "oeste",
    "norte",
    "sul",
    "sur",
}
_PART_OF_A_DEGREE = re.compile(r"[(\[](?:min|se[cg]|['\"′″])|m$", re.IGNORECASE)
COLUMNS = option("columns", "value")
STATIONS_HINT = f"If the table only names its stations, locate them with {option('stations')}."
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


def parts(name: str) -> list[str]:
    """Split `SiteLatitude83 (deg)` into `site`, `latitude` and `83`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d])(?=\d)", " ", name[:100])
    # German: `Länge` and `Breite` alone may be a length and a width.
    spaced = re.sub(r"\bgeo[a-z]* ?(lae?nge|breite)n?\b", r"\1ngrad", words(spaced))
    return re.sub("(l(?:ong|at)itude)", r" \1 ", spaced).split()


class Role(NamedTuple):
    """What a name says of a coordinate, and the words that remain beside it."""

    family: str
    axis: int
    rest: frozenset[str] = frozenset()
    spelled_out: bool = False


@functools.lru_cache(maxsize=1024)
def role_of(name: str) -> Role | None:
    """As `axis_of`, but the axis may be one word among any others, as in `Gauge Longitude`."""
    found = parts(name)
    exact = axis_of(name)
    if exact is None and any(map(_NO_COORDINATE.fullmatch, found)):
        return None
    for family, patterns in _AXIS_WORDS.items():
        hits = [(at, w) for at in (0, 1) for w in found if re.fullmatch(patterns[at], w)]
        if len(hits) > 1:
            break
        if hits and exact in (None, (family, hits[0][0])):
            axis, word = hits[0]
            rest = frozenset(found) - {word} - _SIDE_WORDS
            return Role(family, axis, rest, family != "xy" and len(word) > 5)
    return exact and Role(*exact)


def names_degrees(axes: Axes) -> bool:
    """Whether the two names are those of a longitude and a latitude, in either order."""
    roles = {role[:2] for name in axes if (role := role_of(name))}
    return roles == {("degrees", 0), ("degrees", 1)}


def worded_pairs(names: Iterable[str], family: str) -> list[Axes]:
    """Pairs of longer names that differ only in their axis, or that spell it out."""
    roles = {name: role for name in names if (role := role_of(name)) and role.family == family}
    xs, ys = ([name for name in roles if roles[name].axis == axis] for axis in (0, 1))
    partners = {roles[y].rest: y for y in ys}
    pairs = [Axes(x, partners[roles[x].rest]) for x in xs if roles[x].rest in partners]
    if not pairs and len(xs) == len(ys) == 1 and all(role.spelled_out for role in roles.values()):
        return [Axes(xs[0], ys[0])]
    # Agencies give decimal degrees beside packed degrees, minutes and seconds.
    return [pair for pair in pairs if roles[pair.x].rest & _DECIMAL_WORDS] or pairs


def names_a_pair(names: Sequence[str]) -> bool:
    """Whether two of the names make a pair of coordinates, by their longer forms."""
    return any(worded_pairs(names, family) for family in _AXIS_WORDS)


def is_identifier(name: str) -> bool:
    """Whether the column labels its rows rather than measures something."""
    # In capitals, `NO` is nitric oxide.
    return name in ("No", "No.", "Nº") or bool(_IDENTIFIER.fullmatch(words(name[:100])))


def is_free_text(name: str) -> bool:
    """Whether the column holds remarks."""
    return bool(_FREE_TEXT.fullmatch(words(name)))


class UnknownColumn(XinterpError):
    """An argument names a column that is not there."""

    name: str
    known: list[str]


def find_column(name: object, known: Iterable[str], argument: str, flag: str | None = None) -> str:
    """Find the column that an argument names, forgiving letter case and outer spaces."""
    names = list(known)
    if str(name) in names:
        return str(name)
    loose = [other for other in names if _folded(other) == _folded(str(name))]
    if len(loose) == 1:
        return loose[0]
    named_by = COLUMNS if argument == "columns" else option(argument, flag)
    error = UnknownColumn(f"No column is named {name!r}, for {named_by}. {suggest(name, names)}")
    error.name, error.known = str(name), names
    raise error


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
    """The coordinate columns, or an error that lists the names."""
    axes = look_for_axes(names, x, y, crs)
    if axes is None:
        raise XinterpError(
            f"The coordinate columns were not found by their names. Name them with {option('x')} "
            f"and {option('y')}. {suggest('', names)} {STATIONS_HINT}"
        )
    return axes


def look_for_axes(names: Sequence[str], x: object, y: object, crs: CRS | None) -> Axes | None:
    """Find the coordinate columns. The CRS decides between `x`, `y` and `lon`, `lat`."""
    given = [
        None if name is None else find_column(name, names, axis)
        for axis, name in (("x", x), ("y", y))
    ]
    if given[0] is not None and given[0] == given[1]:
        raise XinterpError(
            f"{option('x')} and {option('y')} both name {given[0]!r}. Name two columns."
        )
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
    projected = crs is not None and not crs.is_geographic
    for family in ("compass", "xy", "degrees") if projected else _AXIS_WORDS:
        pairs = [p for p in worded_pairs(names, family) if given[0] in (None, p.x)]
        if pairs := [pair for pair in pairs if given[1] in (None, pair.y)]:
            return Axes(_only([p.x for p in pairs], "x"), _only([p.y for p in pairs], "y"))
    return None


def _only(matches: list[str], axis: str) -> str:
    if len(matches) == 1:
        return matches[0]
    # R writes its row names under `X`, beside the real `x`.
    if axis in matches:
        return axis
    # `N` beside `UTM_N` is nitrogen.
    longer = [name for name in matches if words(name) not in ("e", "n")]
    if all(map(is_degrees, longer)):
        longer = [name for name in longer if not _PART_OF_A_DEGREE.search(name)]
    if len(longer) == 1:
        return longer[0]
    raise XinterpError(
        f"Several columns could be the {axis} coordinate: {', '.join(matches)}. "
        f"Choose one with {option(axis)}."
    )


def spare_axes(names: Iterable[str]) -> set[str]:
    """Columns that make a pair of coordinates. `E` and `N` may be a modulus and nitrogen."""
    roles = {name: role for name in names if (role := axis_of(name)) and role[0] != "initials"}
    present = set(roles.values())
    return {name for name, (family, axis) in roles.items() if (family, 1 - axis) in present}
