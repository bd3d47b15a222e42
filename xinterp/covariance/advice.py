"""Warnings that both kinds of variogram fit give."""

from xinterp.errors import option

NO_STRUCTURE = (
    "The fitted variogram explains the samples no better than noise: they show no spatial "
    "structure at their spacing, so a map says little more than their mean. Sample more densely, "
    "or add a covariate."
)
RUNAWAY_RANGE = (
    "The variogram does not level off within the sampled area, so its range was held to a limit. "
    f"The values probably follow a trend: try Kriging with {option('trend=1', 'trend 1')}, or a "
    "covariate."
)
