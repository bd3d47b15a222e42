"""Points from which to search. Each function gives a few, of which the likeliest is taken."""

import math

import numpy as np

from xinterp.kernels.arrays import Floats
from xinterp.likelihood.parameters import LEVEL, SCALE, STRETCH, Family
from xinterp.thresholds import USUAL_RANGE


def from_nothing(family: Family) -> list[Floats]:
    """A coarse lattice of isotropic points, for a single structure."""
    # The exponential likelihood seldom has a second peak. The spherical one has many.
    count = {"exponential": 2, "spherical": 8}.get(family.forms[0][0], 5)
    scales = np.linspace(math.log(2 * family.spacing), 0.0, count)
    if family.is_unbounded:
        scales = np.log([0.5, 1.0, 1.5])
    return [np.array([[level, scale, 0, 0]]) for scale in scales for level in (-4.0, -1.0)]


def from_rougher(family: Family, rougher: Floats) -> list[Floats]:
    """For a single structure, given the peak of a rougher one, whose anisotropy it keeps."""
    # A smoother model needs a shorter range, and a larger nugget unless the data have no noise.
    moves = [(0.0, -0.3), (0.7, -0.7), (1.5, -1.7), (-3.0, -1.5)]
    if family.forms[0][0] == "spherical":
        moves = [(-0.5 * scale, scale) for scale in np.linspace(-2.0, 0.5, 6)]
    return [rougher + np.array([level, scale, 0, 0]) for level, scale in moves]


def from_singles(family: Family, smooth: Floats, rough: Floats) -> list[list[Floats]]:
    """For a smooth structure within a rough one, given the row that each has when fitted alone.

    Such a likelihood often has two peaks, so there are points for each. At one, the smooth
    structure is only the detail between neighbours. At the other it is most of the field.
    """
    short, long = math.log(1.5 * family.spacing), max(rough[SCALE], math.log(USUAL_RANGE))
    firsts = (
        ([rough[LEVEL] - 1, short, 0.0, 0.0], long - short),
        ([smooth[LEVEL] - 1, *smooth[SCALE:]], -0.5),
    )
    return [
        [np.array([first, [level + side, long, *rough[STRETCH]]]) for side in (-1, 1)]
        for first, level in firsts
    ]
