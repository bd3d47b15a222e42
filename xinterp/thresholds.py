"""Every tuned number that decides a map or a warning, each with its reason.

Sizes that only set speed or memory stand beside the code that they tune, and so do the limits past
which input is refused.
"""

# Matching a raster's steps to the samples'

ROUNDING_OF_A_TIME = 1.0
"""Seconds. Files keep times as days with decimals, and five of those are good to half a second."""

ROUNDING_OF_A_STEP = 0.01
"""Of the shortest step. Labels farther apart than this are different steps, however near."""


# How much is solved exactly

EXACT_UP_TO = 500
"""Samples. Up to here a factorisation takes milliseconds, so nothing is approximated."""


# The likelihood
