"""One method for two runs of steps that were fitted apart."""

from collections.abc import Sequence
from dataclasses import replace

from xinterp.covariance.model import Variogram, is_flat, scaled_variogram
from xinterp.methods.base import Method, Record, StepFit

_OF_THE_FITTING = ("variogram", "rescale", "pooled")  # the rest decide what a variogram gives


def joined(
    first: Method, earlier: Sequence[str], second: Method, later: Sequence[str]
) -> Method | None:
    """A method that replays both, or None if they differ in more than their variograms.

    It keeps the first's pooled variogram, unless that is flat, as after dry days alone. Under
    another one, each later step gets its own.
    """
    records = [method._record or Record(None) for method in (first, second)]
    theirs, ours = (
        {name: at for name, at in method._parameters().items() if name not in _OF_THE_FITTING}
        for method in (first, second)
    )
    if type(first) is not type(second) or theirs != ours:
        return None
    if first._traits().joint != second._traits().joint:  # a step cannot hold one of its own
        return None
    pooled, own = first._traits().variogram, second._traits().variogram
    if pooled is not None and own is not None and is_flat(pooled) and not is_flat(own):
        return joined(second, later, first, earlier)
    if records[0]._replace(per_step=()) != records[1]._replace(per_step=()):
        return None
    if pooled is None or own is None:
        return first if pooled is own else None
    before, now = (dict(record.per_step) for record in records)
    fits: dict[str, StepFit] = {step: before.get(step, 1.0) for step in earlier}
    for step in later:
        fit = now.get(step, 1.0)
        if own == pooled or isinstance(fit, Variogram):
            fits[step] = fit
        else:
            fits[step] = 0.0 if is_flat(own) else scaled_variogram(own, fit)
    return replace(first, _record=records[0]._replace(per_step=tuple(fits.items())))
