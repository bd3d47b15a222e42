"""How coordinates become positions between which distance is Euclidean."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from pyproj import CRS
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import StereographicConversion

from xinterp.kernels.arrays import Floats
from xinterp.space.crs import full_turn, transform, unrotated

Matrix = tuple[float, float, float, float]


@dataclass(frozen=True)
class Space:
    """Plain coordinates, stretched ones under anisotropy, or Earth-centred ones if geographic.

    Longitudes and latitudes are stretched on the stereographic plane that touches at `origin`.
    Any further axes follow those of the ground, each times its scale. Without `kinds`, they are
    taken as they come. An axis of variables is the last, and holds their numbers.
    """

    crs: CRS | None = None
    stretch: Matrix | None = None
    origin: tuple[float, float] = (0.0, 0.0)  # taken off before stretching, to keep digits
    kinds: tuple[str, ...] = ()  # of the further axes
    scales: tuple[float, ...] = ()  # for each, the distance on the ground that its unit counts as

    @property
    def is_plain(self) -> bool:
        """Whether positions are just x and y."""
        return self.stretch is None and full_turn(self.crs) is None and not self.kinds

    @property
    def ground_axes(self) -> int:
        return 3 if self.is_globe else 2

    @property
    def has_variables(self) -> bool:
        return "variable" in self.kinds

    @property
    def ground(self) -> "Space":
        """Without the further axes."""
        return Space(self.crs, self.stretch, self.origin)

    @property
    def is_globe(self) -> bool:
        """Whether the ground takes three axes, which are in metres, and not two."""
        return self.stretch is None and full_turn(self.crs) is not None

    def positions(self, x: Floats, y: Floats, *further: Floats) -> Floats:
        """An array (axis, ...)."""
        ground = self._ground(x, y)
        if self.kinds:
            further = tuple(axis * by for axis, by in zip(further, self.scales, strict=True))
        return np.stack(np.broadcast_arrays(*ground, *further)) if further else ground

    def _ground(self, x: Floats, y: Floats) -> Floats:
        if self.crs is not None and self.crs.is_geographic:
            if self.stretch is None:
                return _earth_centred(x, y, self.crs)
            x, y = _east_and_north(x, y, self.origin, self.crs)
        elif self.stretch is not None:
            x, y = x - self.origin[0], y - self.origin[1]
        if self.stretch is not None:
            # Not a matrix product: a target on a sample must round exactly as the sample does.
            a, b, c, d = self.stretch
            x, y = a * x + b * y, c * x + d * y
        return np.stack(np.broadcast_arrays(x, y))


def stretch_matrix(azimuth: float, ratio: float) -> Matrix:
    """Onto the major axis, and onto the minor one made as long."""
    east, north = math.sin(math.radians(azimuth)), math.cos(math.radians(azimuth))
    # Exact zeros along the axes keep a lattice's ties tied.
    east, north = (0.0 if abs(part) < 1e-15 else part for part in (east, north))
    return east, north, north / ratio, -east / ratio


def wrap_longitude(x: Floats, turn: float, west: float) -> Floats:
    """Longitudes in `[west, west + turn)`. Those already there keep every bit."""
    return x - turn * np.floor((x - west) / turn)


def _earth_centred(x: Floats, y: Floats, crs: CRS) -> Floats:
    if crs.is_derived:  # a rotated pole: the ellipsoid is flattened at the true one
        x, y = np.broadcast_arrays(x, y)
        (x, y), crs = transform(x, y, crs, unrotated(crs)), unrotated(crs)
    turn, ellipsoid = full_turn(crs), crs.ellipsoid
    assert turn is not None and ellipsoid is not None
    longitude = wrap_longitude(x, turn, -turn / 2) * (2 * math.pi / turn)
    latitude = y * (2 * math.pi / turn)
    squash = (ellipsoid.semi_minor_metre / ellipsoid.semi_major_metre) ** 2
    sine = np.sin(latitude)
    normal = ellipsoid.semi_major_metre / np.sqrt(1 - (1 - squash) * sine * sine)
    ring = np.where(np.abs(y) == turn / 4, 0.0, normal * np.cos(latitude))
    axes = ring * np.cos(longitude), ring * np.sin(longitude), normal * squash * sine
    return np.stack(np.broadcast_arrays(*axes))


def _east_and_north(
    x: Floats, y: Floats, origin: tuple[float, float], crs: CRS
) -> tuple[Floats, Floats]:
    """Stereographic coordinates around `origin`, which is in degrees."""
    a, b, c = _earth_centred(x, y, crs)
    longitude, latitude = map(math.radians, origin)
    outward = math.cos(longitude) * a + math.sin(longitude) * b
    turn = (full_turn(crs) or 360.0) / 360
    _, _, c0 = start = _earth_centred(np.zeros(1), np.full(1, origin[1] * turn), crs)[:, 0]
    outward, c = outward - start[0], c - c0
    drop = (math.cos(latitude) * outward + math.sin(latitude) * c) / np.linalg.norm(start)
    scale = 2 / np.maximum(2 + drop, 1e-3)
    east = math.cos(longitude) * b - math.sin(longitude) * a
    return scale * east, scale * (math.cos(latitude) * c - math.sin(latitude) * outward)


def middle_of(x: Floats, y: Floats, crs: CRS | None) -> tuple[int, int]:
    """In whole degrees, so that one sample more or less seldom moves it."""
    assert crs is not None
    a, b, c = _earth_centred(x, y, crs).mean(axis=1)
    longitude, latitude = math.atan2(b, a), math.atan2(c, math.hypot(a, b))
    return round(math.degrees(longitude)), round(math.degrees(latitude))


@dataclass(frozen=True)
class Plane:
    """Flat coordinates for triangles and polynomials: a local projection, if any is needed."""

    source: CRS | None
    crs: CRS | None

    @classmethod
    def around(cls, x: Floats, y: Floats, crs: CRS | None) -> "Plane":
        """Stereographic, because it keeps circles: its Delaunay triangles are the sphere's."""
        if crs is None or not crs.is_geographic:
            return cls(crs, crs)
        return cls(crs, _stereographic(unrotated(crs).to_wkt(), *middle_of(x, y, crs)))

    @property
    def is_projection(self) -> bool:
        return full_turn(self.source) is not None

    def positions(self, x: Floats, y: Floats) -> Floats:
        """An array (axis, point)."""
        return np.stack(transform(x, y, self.source, self.crs) if self.is_projection else (x, y))


@functools.lru_cache(maxsize=16)
def _stereographic(geographic: str, longitude: int, latitude: int) -> CRS:
    conversion = StereographicConversion(latitude, longitude)
    return CRS(ProjectedCRS(conversion, geodetic_crs=CRS(geographic).geodetic_crs).to_wkt())


def diagonal(positions: Floats) -> float:
    """The diagonal of the box around positions given as (axis, point)."""
    return float(np.linalg.norm(np.ptp(positions, axis=1)))
