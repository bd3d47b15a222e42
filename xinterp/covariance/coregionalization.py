"""A model of several variables: shared structures, each with a matrix of sills."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from xinterp.covariance.model import (
    MAX_STRUCTURES,
    Variogram,
    covariance_of,
    describe_structure,
    variogram_from_data,
    variogram_to_data,
)
from xinterp.covariance.structures import Covariance, Sills, as_sills
from xinterp.display import html_table, number
from xinterp.errors import XinterpError, check_number, suggest
from xinterp.kernels.arrays import Floats

MOST_VARIABLES = 9
_ROUNDING = 1e-9  # of a correlation


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Coregionalization:
    """The direct and cross variograms of several variables, for co-kriging.

    Between variables `i` and `j`, the semivariance is `nugget[i][j]` plus each structure's
    `sills[i][j]` times its variogram. This is the linear model of coregionalization.

    Parameters
    ----------
    names
        The mapped variable and the secondary ones, in any order.
    structures
        Pairs of a `Variogram` with a sill of 1, and its matrix of sills over `names`.
    nugget
        A matrix too. Off its diagonal, it joins variables that are measured at the same place.

    Every matrix must be symmetric and positive semi-definite. The mapped variable's entries are on
    the scale of any `transform`. The others describe the secondary values as they are.

    Examples
    --------
    >>> shape = Variogram("spherical", psill=1, range=300)
    >>> model = Coregionalization(["gold", "arsenic"], [(shape, [[2, 3], [3, 9]])])
    >>> model.sill[0][1]
    3.0
    """

    names: tuple[str, ...]
    structures: tuple[tuple[Variogram, Sills], ...]
    nugget: Sills
    # The secondary variables that a fit took as normal scores, and the deviation of those scores.
    _scores: tuple[tuple[str, float], ...]

    def __init__(
        self,
        names: Sequence[str],
        structures: Sequence[tuple[Variogram, ArrayLike]],
        nugget: ArrayLike | None = None,
    ) -> None:
        names = _checked_names(names)
        nugget = np.zeros((len(names), len(names))) if nugget is None else nugget
        checked = {
            "names": names,
            "structures": _checked_structures(structures, names),
            "nugget": _checked_sills("The nugget", nugget, names),
            "_scores": (),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        for name, sill in zip(names, np.diagonal(self.sill), strict=True):
            if not sill:
                raise XinterpError(
                    f"Every sill of {name} is 0, so it would not vary. Give it one, or drop it."
                )

    @property
    def sill(self) -> Sills:
        """The covariances between the variables at one place: the sum of all the matrices."""
        return as_sills(np.sum([self.nugget, *(sills for _, sills in self.structures)], axis=0))

    def _identity(self) -> tuple[Any, ...]:
        order = np.ix_(*[np.argsort(self.names)] * 2)
        matrices = self.nugget, *(sills for _, sills in self.structures)
        return (
            frozenset(self.names),
            frozenset(self._scores),
            *(shape for shape, _ in self.structures),
            *(as_sills(np.array(matrix)[order]) for matrix in matrices),
        )

    def __eq__(self, other: object) -> bool:
        """The order of the names makes no difference."""
        return isinstance(other, Coregionalization) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        pairs = ", ".join(f"({shape!r}, {_written(sills)})" for shape, sills in self.structures)
        text = f"Coregionalization({list(self.names)!r}, [{pairs}]"
        text += f", nugget={_written(self.nugget)}" if np.any(self.nugget) else ""
        return text + (f", <{_of_scores(self)}>)" if self._scores else ")")

    def _repr_html_(self) -> str:
        rows = {"names": ", ".join(self.names)}
        for place, (shape, sills) in enumerate(self.structures, 1):
            rows[f"{place}. {_shape_in_words(shape, None)}"] = _written(sills)
        rows["nugget"] = _written(self.nugget)
        scale = {"scale": _of_scores(self)} if self._scores else {}
        return html_table("Coregionalization", rows | scale)


def _checked_names(names: Any) -> tuple[str, ...]:
    listed = list(names) if np.iterable(names) and not isinstance(names, str) else []
    if not 2 <= len(listed) <= MOST_VARIABLES or not all(isinstance(at, str) for at in listed):
        raise XinterpError(
            f"`names` lists from 2 to {MOST_VARIABLES} variables, the mapped one and the secondary "
            f"ones, but this is {names!r:.80}."
        )
    if len(set(listed)) < len(listed):
        raise XinterpError(f"`names` has a variable twice: {listed!r:.80}. Name each once.")
    return tuple(map(str, listed))


def _checked_structures(pairs: Any, names: Sequence[str]) -> tuple[tuple[Variogram, Sills], ...]:
    def is_pair(pair: Any) -> bool:
        return isinstance(pair, list | tuple) and len(pair) == 2 and isinstance(pair[0], Variogram)

    if not (isinstance(pairs, list | tuple) and pairs and all(map(is_pair, pairs))):
        raise XinterpError(
            "`structures` is a list of one or more pairs, each a Variogram and its matrix of "
            'sills: [(Variogram("spherical", psill=1, range=300), [[2, 3], [3, 9]])].'
        )
    if sum(len(shape.structures) for shape, _ in pairs) > MAX_STRUCTURES:
        raise XinterpError(f"A model has at most {MAX_STRUCTURES} structures. Use fewer.")
    for place, (shape, _) in enumerate(pairs, 1):
        if not math.isclose(shape.sill, 1):
            raise XinterpError(
                f"The variogram of structure {place} has a sill of {shape.sill:g}, not 1. Its "
                "matrix holds the sills, so give a model that has a sill, with psill=1."
            )
    return tuple(
        (shape, _checked_sills(f"The matrix of structure {place}", sills, names))
        for place, (shape, sills) in enumerate(pairs, 1)
    )


def _checked_sills(what: str, given: Any, names: Sequence[str]) -> Sills:
    count = len(names)
    try:
        matrix = np.array(given)
    except ValueError:  # rows of unequal length
        matrix = np.zeros(0)
    is_numeric = matrix.dtype.kind in "iuf" and np.isfinite(matrix).all()
    if matrix.shape != (count, count) or not is_numeric:
        raise XinterpError(
            f"{what} must be {count} by {count} finite numbers, with a row and a column for each "
            f"of {', '.join(names)}."
        )
    matrix = matrix.astype(np.float64)
    deviations = np.sqrt(np.abs(matrix.diagonal()))
    limits = np.outer(deviations, deviations)
    for i, j in np.argwhere(np.abs(matrix - matrix.T) > _ROUNDING * limits):
        raise XinterpError(
            f"{what} is not symmetric: between {names[i]} and {names[j]} it has both "
            f"{matrix[i, j]:g} and {matrix[j, i]:g}. Make them equal."
        )
    invalid = f"{what} is not positive semi-definite, so variances could come out negative"
    for i in np.flatnonzero(matrix.diagonal() < 0).tolist():
        raise XinterpError(f"{invalid}: the sill of {names[i]} is {matrix[i, i]:g}. Raise it.")
    for i, j in np.argwhere(np.abs(matrix) > (1 + _ROUNDING) * limits):
        raise XinterpError(
            f"{invalid}: the cross sill of {names[i]} and {names[j]} is {matrix[i, j]:g}, and "
            f"their own sills allow at most ±{limits[i, j]:g}. Bring it nearer to 0."
        )
    if np.linalg.eigvalsh(matrix / np.where(limits > 0, limits, 1))[0] < -_ROUNDING * count:
        raise XinterpError(f"{invalid}. Bring the cross sills nearer to 0, or raise the diagonal.")
    return as_sills(matrix / 2 + matrix.T / 2)


def _written(sills: Sills) -> str:
    return "[" + ", ".join(f"[{', '.join(map(number, row))}]" for row in sills) + "]"


def _of_scores(model: Coregionalization) -> str:
    return "normal scores of " + ", ".join(scored_in(model))


def _shape_in_words(shape: Variogram, unit: str | None) -> str:
    return " + ".join(
        f"{part.model} ({describe_structure(part, unit).removeprefix('psill 1, ')})"
        for part in shape.structures
    )


def describe_coregionalization(model: Coregionalization, unit: str | None) -> str:
    """One line for people. The matrices would not fit, so it gives the correlations."""
    sill = np.array(model.sill)
    correlations = sill[0] / np.sqrt(sill[0, 0] * sill.diagonal())
    pairs = zip(model.names[1:], correlations[1:], strict=True)
    others = ", ".join(f"{name} (correlation {at:.2f})" for name, at in pairs)
    shapes = " + ".join(_shape_in_words(shape, unit) for shape, _ in model.structures)
    text = f"{shapes} of {model.names[0]} with {others}"
    return text + (f", on the {_of_scores(model)}" if model._scores else "")


def scored_in(model: Coregionalization) -> dict[str, float]:
    """The variables that it takes as normal scores, with the deviation that those are given."""
    return dict(model._scores)


def with_scores(model: Coregionalization, deviations: Mapping[str, float]) -> Coregionalization:
    """The same numbers, as those of some variables' normal scores."""
    marked = Coregionalization(model.names, model.structures, model.nugget)
    scores = tuple((name, float(deviations[name])) for name in model.names if name in deviations)
    object.__setattr__(marked, "_scores", scores)
    return marked


def restricted_to(model: Coregionalization, names: Sequence[str]) -> Coregionalization:
    """The model of these variables, in this order."""
    order = np.ix_(*[[model.names.index(name) for name in names]] * 2)
    structures = [(shape, np.array(sills)[order]) for shape, sills in model.structures]
    some = Coregionalization(names, structures, np.array(model.nugget)[order])
    return with_scores(some, scored_in(model))


def joint_covariance(model: Coregionalization) -> Covariance:
    structures, nuggets = [], np.array(model.nugget)
    for shape, sills in model.structures:
        structures += [replace(part, sills=sills) for part in covariance_of(shape).structures]
        nuggets += shape.nugget * np.array(sills)
    return Covariance(tuple(structures), nuggets=as_sills(nuggets))


def direct_variogram(model: Coregionalization) -> Variogram:
    """That of its first variable."""
    parts = [
        replace(part, psill=part.psill * sills[0][0], nugget=0)
        for shape, sills in model.structures
        for part in shape.structures
    ]
    return replace(sum(parts[1:], parts[0]), nugget=joint_covariance(model).nugget)


def semivariances(model: Coregionalization, distance: Floats, azimuth: float | None) -> Floats:
    """An array (variable, variable, distance)."""
    total = np.multiply.outer(np.array(model.nugget), distance > 0)
    for shape, sills in model.structures:
        total += np.multiply.outer(np.array(sills), shape(distance, azimuth=azimuth))
    return np.asarray(total)


def model_to_data(model: Variogram | Coregionalization) -> Any:
    """Plain data for JSON."""
    if isinstance(model, Variogram):
        return variogram_to_data(model)
    structures = [
        {"variogram": variogram_to_data(shape), "sills": sills} for shape, sills in model.structures
    ]
    data = {"names": model.names, "structures": structures, "nugget": model.nugget}
    return data | ({"normal_scores": scored_in(model)} if model._scores else {})


def model_from_data(data: Any) -> Variogram | Coregionalization:
    """The inverse of `model_to_data`."""
    if not (isinstance(data, dict) and {"names", "structures"} & set(data)):
        return variogram_from_data(data)
    known = "names", "structures", "nugget", "normal_scores"
    for key in set(data) - set(known):
        raise XinterpError(f"A coregionalization has no {key!r:.40}. {suggest(key, known)}")
    parts, scores = data.get("structures"), data.get("normal_scores", {})
    if not isinstance(parts, list) or not all(
        isinstance(part, dict) and set(part) == {"variogram", "sills"} for part in parts
    ):
        raise XinterpError('"structures" is a list of objects, each with "variogram" and "sills".')
    structures = [(variogram_from_data(part["variogram"]), part["sills"]) for part in parts]
    model = Coregionalization(data.get("names", ()), structures, data.get("nugget"))
    if not isinstance(scores, dict) or not set(scores) <= set(model.names):
        raise XinterpError('"normal_scores" gives a deviation for each of some of the "names".')
    deviations = {n: check_number(f"The deviation of {n}", at, above=0) for n, at in scores.items()}
    return with_scores(model, deviations)
