"""Every tuned number that decides a map or a warning, each with its reason.

Sizes that only set speed or memory stand beside the code that they tune, and so do the limits past
which input is refused.
"""

# How much is solved exactly

EXACT_UP_TO = 500
"""Samples. Up to here a factorisation takes milliseconds, so nothing is approximated."""


# The likelihood
