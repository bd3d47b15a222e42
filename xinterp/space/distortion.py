"""Warnings about a CRS whose distances, directions or positions are not what they seem."""

import contextlib
import functools
import math

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from xinterp.errors import option
from xinterp.kernels.arrays import Floats
from xinterp.notices import warn
from xinterp.space.crs import crs_label, full_turn, transform, unrotated

_TOLERATED_SCALE = 1.1
_WGS84_AXES = 6_378_137.0, 6_356_752.3


def warn_of_distortion(x: Floats, y: Floats, crs: CRS | None) -> None:
    """Warn where a projection misleads about the distances or directions among the samples."""
    if crs is None or not crs.is_projected or not len(x):
        return
    remedy = f"Move the samples with {option('reproject')}, for example to their UTM zone."
    directions = [axis.direction for axis in crs.axis_info]
    # Both axes of a polar projection point south, or both north, along different meridians.
    if len(set(directions)) == 2 and {"south", "west"} & set(directions):
        warn(
            "axis_directions",
            f"The axes of {crs_label(crs)} point {' and '.join(directions)}. Azimuths are counted "
            f"from +y towards +x, not from north, and maps appear turned or mirrored. {remedy}",
        )
    step = len(x) // 1000 + 1
    scales = _scales(float(np.median(x[::step])), float(np.median(y[::step])), crs)
    if worst := _worst(scales):
        warn(
            "distortion",
            f"At the samples, distances in {crs_label(crs)} are up to {worst:.2f} times the true "
            f"ones, and so are ranges, radii and cell sizes. {remedy}",
        )


def warn_of_false_areas(x: Floats, y: Floats, crs: CRS | None) -> None:
    """Warn where a projection's areas are far from the true ones at any of these places."""
    if crs is None or not crs.is_projected or (geod := crs.get_geod()) is None:
        return
    globe, metres, scales = unrotated(crs), 100.0, []
    step = metres / crs.axis_info[0].unit_conversion_factor
    squares = np.add.outer(x, [0, step, step, 0]), np.add.outer(y, [0, 0, step, step])
    with contextlib.suppress(ValueError):  # a projection without an inverse
        corners = np.multiply(transform(*squares, crs, globe), 360 / (full_turn(globe) or 360))
        true = (abs(geod.polygon_area_perimeter(*each)[0]) for each in corners.swapaxes(0, 1))
        scales = [metres**2 / each for each in true if each > 0]
    if worst := _worst(scales):
        warn(
            "distortion",
            f"At the zones, areas in {crs_label(crs)} are up to {worst:.2f} times the true ones, "
            "and so are integrals. Make the map in an equal-area CRS, or in its UTM zone.",
        )


def _worst(scales: list[float]) -> float | None:
    """The scale that is farthest from 1, if that is too far."""
    worst = max(scales, key=lambda scale: abs(math.log(scale)), default=1)
    return None if 1 / _TOLERATED_SCALE <= worst <= _TOLERATED_SCALE else worst


def _scales(x: float, y: float, crs: CRS) -> list[float]:
    """Map distance over true distance, in four directions from one place."""
    globe, geod = unrotated(crs), crs.get_geod()
    if geod is None or not (turn := full_turn(globe)):
        return []
    metres = 100.0
    step = metres / crs.axis_info[0].unit_conversion_factor
    turns = np.arange(4) * math.pi / 4
    around = np.append(x + step * np.cos(turns), x), np.append(y + step * np.sin(turns), y)
    with contextlib.suppress(ValueError):  # a projection without an inverse
        lon, lat = (angle * 360 / turn for angle in transform(*around, crs, globe))
        true = geod.inv(lon[:4], lat[:4], np.full(4, lon[4]), np.full(4, lat[4]))[2]
        return [metres / each for each in true if each > 0]
    return []


def warn_of_ballpark(x: Floats, y: Floats, source: CRS | None, to: CRS | None) -> None:
    """Warn where PROJ knows no shift between two datums, and so applies none."""
    if source is None or to is None or not np.size(x) or source is to:
        return
    middle = np.size(x) // 2
    if _is_ballpark(float(np.ravel(x)[middle]), float(np.ravel(y)[middle]), source, to):
        warn(
            "datum_shift",
            f"PROJ knows no shift between the datums of {crs_label(source)} and {crs_label(to)} "
            "here, so positions may be off by hundreds of metres. Give each CRS by its EPSG code, "
            "or give all data in one CRS.",
        )


@functools.lru_cache(maxsize=16)
def _is_ballpark(x: float, y: float, source: CRS, to: CRS) -> bool:
    if source.datum == to.datum or (_is_earth_centred(source) and _is_earth_centred(to)):
        return False
    try:
        transformer = Transformer.from_crs(source, to, always_xy=True)
        transformer.transform(x, y)
        with contextlib.suppress(ProjError):  # there is but one operation
            transformer = transformer.get_last_used_operation()
    except ProjError:
        return False
    return "ballpark" in transformer.description.lower()


def _is_earth_centred(crs: CRS) -> bool:
    """A model's sphere, or the ellipsoid of the satellite datums, which agree to metres."""
    if crs.ellipsoid is None:
        return True
    axes = crs.ellipsoid.semi_major_metre, crs.ellipsoid.semi_minor_metre
    return axes[0] == axes[1] or bool(np.allclose(axes, _WGS84_AXES, rtol=0, atol=1))
