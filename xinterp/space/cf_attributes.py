"""A CRS as the attributes of CF's grid mapping and coordinates."""

import math
import warnings
from typing import Any

from pyproj import CRS

from xinterp.space.crs import full_turn
from xinterp.space.heights import vertical_part

_ROTATION = {
    "grid_north_pole_latitude": "o_lat_p",
    "north_pole_grid_longitude": "o_lon_p",
    "grid_north_pole_longitude": "lon_0",
}


def mapping_attributes(crs: CRS) -> dict[str, Any]:
    """Those of the grid mapping. `crs_wkt` is always there, and always exact."""
    if (vertical := vertical_part(crs)) is not None:
        datum = {"geopotential_datum_name": (vertical.datum or vertical).name}
        return mapping_attributes(crs.to_2d()) | datum | {"crs_wkt": crs.to_wkt()}
    operation = crs.coordinate_operation
    method = operation.method_name if operation else ""
    given = _parameters(crs)
    if method.startswith("PROJ ob_tran") and crs.is_geographic:
        # pyproj needs all three angles spelled out, though PROJ lets them default to 0.
        attrs: dict[str, Any] = {
            name: float(given.get(term, 0)) for name, term in _ROTATION.items()
        }
        attrs["grid_north_pole_longitude"] = attrs["grid_north_pole_longitude"] % 360 - 180
        return _earth(crs) | attrs | {"grid_mapping_name": "rotated_latitude_longitude"}
    if method == "Popular Visualisation Pseudo Mercator" and crs.ellipsoid:
        return _origin(given) | {
            "crs_wkt": crs.to_wkt(),
            "grid_mapping_name": "mercator",
            "earth_radius": crs.ellipsoid.semi_major_metre,
            "standard_parallel": 0.0,
        }
    if method == "Oblique Stereographic":
        return _earth(crs) | _origin(given) | {
            "grid_mapping_name": "stereographic",
            "latitude_of_projection_origin": given["Latitude of natural origin"],
            "scale_factor_at_projection_origin": given["Scale factor at natural origin"],
            "comment": "CF has no double stereographic projection. Only crs_wkt is exact.",
        }  # fmt: skip
    attrs = _to_cf(crs)
    if attrs.get("grid_mapping_name") == "polar_stereographic" and "standard_parallel" in attrs:
        pole = math.copysign(90.0, attrs["standard_parallel"])
        attrs.setdefault("latitude_of_projection_origin", pole)
    if method == "Lambert Conic Conformal (1SP)":
        attrs["latitude_of_projection_origin"] = given["Latitude of natural origin"]
        if given["Scale factor at natural origin"] != 1:
            attrs["comment"] = "CF has no scale factor for this projection. Only crs_wkt is exact."
    if attrs.get("grid_mapping_name") == "oblique_mercator":
        attrs["comment"] = "CF does not say how this grid is turned. Only crs_wkt is exact."
    return attrs


def _to_cf(crs: CRS) -> dict[str, Any]:
    try:
        with warnings.catch_warnings(action="ignore"):  # of parameters that only the WKT holds
            return _in_cf_units(crs).to_cf() | {"crs_wkt": crs.to_wkt()}
    except KeyError:  # a parameter that PROJ lets default
        return {"crs_wkt": crs.to_wkt()}


def _parameters(crs: CRS) -> dict[str, Any]:
    operation = _in_cf_units(crs).coordinate_operation
    return {each.name: each.value for each in operation.params} if operation else {}


def _in_cf_units(crs: CRS) -> CRS:
    """With its angles in degrees. pyproj gives CF the bare numbers, even if they are grads."""

    def converted(node: Any) -> Any:
        if isinstance(node, list):
            return list(map(converted, node))
        if not isinstance(node, dict):
            return node
        unit = node.get("unit")
        if "value" in node and isinstance(unit, dict) and unit["type"] == "AngularUnit":
            degrees = math.degrees(node["value"] * unit["conversion_factor"])
            return node | {"value": round(degrees, 12), "unit": "degree"}
        # A datum's rotations stay in seconds of arc, as CF's `towgs84` has them.
        return {key: at if key == "transformation" else converted(at) for key, at in node.items()}

    described = crs.to_json_dict()
    in_degrees = converted(described)
    return crs if in_degrees == described else CRS.from_json_dict(in_degrees)


def _earth(crs: CRS) -> dict[str, Any]:
    assert crs.source_crs is not None
    return _to_cf(crs.source_crs) | {"crs_wkt": crs.to_wkt()}


def _origin(given: dict[str, Any]) -> dict[str, Any]:
    return {
        "longitude_of_projection_origin": given["Longitude of natural origin"],
        "false_easting": given["False easting"],
        "false_northing": given["False northing"],
    }


def axis_attributes(crs: CRS | None) -> dict[str, dict[str, str]]:
    """Those of the coordinates x and y."""
    turn, attrs = full_turn(crs), {}
    for axis, angle, towards in ("x", "longitude", "east"), ("y", "latitude", "north"):
        own = {"long_name": axis, "standard_name": f"projection_{axis}_coordinate"}
        if crs is not None and turn and crs.is_derived:
            own = {"long_name": f"rotated {angle}", "standard_name": f"grid_{angle}"}
            own["units"] = "degrees"
        elif turn == 360:
            own = {"long_name": angle, "standard_name": angle, "units": f"degrees_{towards}"}
        elif turn:  # CF reserves its names for degrees
            own = {"long_name": axis, "units": f"{360 / turn:.12g} degree"}
        elif crs is not None and crs.is_projected:
            metres = crs.axis_info[0].unit_conversion_factor
            own["units"] = {1.0: "m", 1000.0: "km", 0.3048: "ft"}.get(metres, f"{metres!r} metre")
        attrs[axis] = {"axis": axis.upper(), **own}
    return attrs
