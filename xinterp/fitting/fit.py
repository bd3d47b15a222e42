"""The fit: a pure function from samples to methods and notices, which may run anywhere."""

import functools
import operator
from typing import NamedTuple

from xinterp.fitted.inputs import Inputs
from xinterp.fitting.selection import choose
from xinterp.methods.base import Method
from xinterp.methods.fitting import fit_method, recorded, traits_of, with_steps
from xinterp.notices import Notice, collecting
from xinterp.samples.sites import Sites
from xinterp.samples.timeline import in_time
from xinterp.threads import one_blas_thread
from xinterp.workers import map_over_workers


class Outcome(NamedTuple):
    method: Method  # with every parameter set
    notices: list[Notice]


def fit_variable(
    given: Method | None, sites: Sites, runs: list[Sites], needs_variance: bool
) -> Outcome:
    """`given` is None for "auto". `runs` hold all the steps, if `sites` has only some of them."""
    with collecting() as notices, one_blas_thread():
        if given and runs and traits_of(given).joins_steps:
            sites = in_time(*runs)  # a few scattered steps would not show how one bears on the next
        if given is None:
            method = recorded(choose(sites, needs_variance), sites)
        else:
            method = fit_method(given, sites)
        return Outcome(with_steps(method, given, runs), notices)


def fit_each(inputs: Inputs, needs_variance: bool) -> list[Outcome]:
    """In the order of the variables."""
    sites = inputs.sites()
    runs = {
        name: [part.variable(index) for part in samples.parts]
        for samples in inputs.mapped.samples
        for index, name in enumerate(samples.names)
    }
    fits = [
        functools.partial(fit_variable, given, sites[name], runs[name], needs_variance)
        for name, given in inputs.methods.items()
    ]
    each = map_over_workers if any(map(_is_a_search, inputs.methods.values())) else map
    return list(each(operator.call, fits))


def _is_a_search(given: Method | None) -> bool:
    """Any other fit takes less time than sending its samples to a worker would."""
    return given is None or (traits_of(given).has_variance and traits_of(given).variogram is None)
