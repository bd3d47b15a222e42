"""What kriging and splines cannot do while they follow breaklines."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from xinterp.errors import XinterpError, option
from xinterp.methods.base import Method, Record
from xinterp.models.transforms import TRANSFORMS
from xinterp.samples.sites import Sites

AnyMethod = TypeVar("AnyMethod", bound=Method)


def checked_with_lines(method: AnyMethod, sites: Sites) -> AnyMethod:
    """The method, marked as one that follows the sites' breaklines if they have any."""
    if (lines := sites.known.breaklines) is None:
        return method
    own = method._parameters()
    for name, is_set in {
        option("background"): sites.background is not None,
        option("secondary"): sites.known.secondary,
        option("vertical"): sites.along("vertical") is not None,
        "values that are only bounds": sites.bounds is not None,
        "classes": sites.classes,
        option("across_time"): own.get("across_time"),
        option("block"): own.get("block"),
        option("zeros"): own.get("zeros") not in (None, False, "auto"),
        "normal scores": own.get("transform") == "normal",
    }.items():
        if is_set:
            raise XinterpError(
                f"{option('breaklines')} give heights at points of one surface and no more, so "
                f"they do not go with {name}. Leave one or the other out, or add points along the "
                "lines to the samples."
            )
    if lines.covers(sites.x, sites.y).all():
        raise XinterpError(
            f"Every sample lies on the {option('breaklines')} or in a flat polygon, so no model "
            "can be fitted. Use NaturalNeighbor or ProjectedNeighbor, which need only the lines."
        )
    lowest = lines.heights.min(keepdims=True)[None]
    if (kind := TRANSFORMS.get(str(own.get("transform")))) and kind().forward(lowest) == -np.inf:
        raise XinterpError(
            f"The {option('breaklines')} go down to {lowest.item():g}, which the "
            f"{own['transform']} transform cannot take. Leave {option('transform')} out."
        )
    record = method._record or Record(sites.unit, sites.covariate_names)
    return replace(method, _record=record._replace(breaklines=lines.digest))
