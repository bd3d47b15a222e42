"""Methods and scores in words that a client can read."""

import re
from collections.abc import Mapping

import numpy as np

from xinterp.display import number
from xinterp.methods.base import Method
from xinterp.methods.fitting import family_and_label, traits_of
from xinterp.samples.sites import Sites

# By the first word of a method's description: its name, and how it makes an estimate.
_METHODS = {
    "Kriging": (
        "Kriging",
        "Each estimate is a weighted mean of the samples. The weights come from a model of how "
        "quickly values become unlike with distance, which also gives each estimate's uncertainty.",
    ),
    "IDW": (
        "Inverse distance weighting",
        "Each estimate is a mean of nearby samples, in which the nearer ones count for more.",
    ),
    "Binned": ("Statistic per cell", "Each cell summarises the samples that lie within it."),
    "Nearest": ("Nearest sample", "Each place takes the value of the sample nearest to it."),
    "MovingAverage": ("Moving average", "Each estimate is the plain mean of nearby samples."),
    "KernelSmoother": (
        "Kernel smoothing",
        "Each estimate is a mean of the samples within a radius, weighted by a smooth curve.",
    ),
    "ProjectedNeighbor": (
        "Linear in triangles",
        "The samples are joined into triangles, and the map is a flat plane within each.",
    ),
    "NaturalNeighbor": (
        "Natural neighbour",
        "Each estimate is a mean of the surrounding samples, weighted by the area that each "
        "would give up to a new sample there.",
    ),
    "RBF": (
        "Radial basis functions",
        "The map is a smooth surface, bent so that it follows the samples.",
    ),
    "TrendSurface": (
        "Trend surface",
        "The map is one polynomial of the coordinates, fitted to all the samples.",
    ),
}
# A score's name, and what it says.
SCORES = {
    "rmse": ("root mean square error", "the size of a typical error; large ones count for more"),
    "mae": ("mean absolute error", "the mean size of the errors"),
    "bias": ("bias", "the mean of estimate minus observation; best at 0"),
    "mape": ("mean absolute percentage error", "the mean size of the errors, in percent"),
    "r2": ("squared correlation", "between estimates and observations; best at 1"),
    "p_value": ("p-value", "the chance of such a correlation between unrelated numbers"),
    "d": ("index of agreement", "Willmott's d; best at 1"),
    "c": ("performance index", "the correlation times the index of agreement; best at 1"),
    "msse": ("mean squared standardised error", "near 1 if the stated uncertainty is right"),
    "coverage90": ("coverage of the 90% intervals", "near 0.9 if the stated uncertainty is right"),
    "crps": ("ranked probability score", "the error of the whole distribution; best at 0"),
    "accuracy": ("accuracy", "the share of the samples whose class was estimated rightly"),
    "brier": ("Brier score", "the error of the probabilities; best at 0"),
    "n": ("samples scored", ""),
    "missing": ("samples without an estimate", ""),
}


def score_name(key: str) -> str:
    return SCORES.get(key, (key,))[0]


def _named(text: str) -> str:
    return re.sub(r"^\w+", lambda word: _METHODS.get(word[0], (word[0],))[0], text)


def in_words(method: Method) -> str:
    """The method's name, and its settings."""
    return _named(method.describe()).replace("psill", "partial sill").replace("_", " ")


def in_few_words(method: Method) -> str:
    """Short enough for an axis or a table."""
    label = family_and_label(method)[1]
    return in_words(method) if label == repr(method) else _named(label)


def explanation(method: Method) -> str:
    """How the method makes an estimate, for someone who has not met it."""
    traits = traits_of(method)
    sentences = [_METHODS.get(re.split(r"\W", method.describe())[0], ("", ""))[1]]
    if traits.transform:
        sentences.append(
            f"The values were transformed ({traits.transform}) before that, and the estimates "
            "were turned back into the data's own units."
        )
    if traits.trend:
        sentences.append("A broad trend across the area is estimated along with them.")
    return " ".join(filter(None, sentences))


def also_known(sites: Sites) -> str:
    """Sentences on what else went into the map."""
    known, others = sites.known, ", ".join(other.name for other in sites.known.secondary)
    sentences = {
        " A value beyond a limit of detection counts as that, and not as a number.": (
            sites.bounds is not None
        ),
        f" Measurements of {others} inform the map too, as far as they are related.": others,
        " The map is a background field, corrected by the samples.": sites.background is not None,
        " No sample has any influence across a barrier.": known.barriers,
        " The surface follows the given heights of its breaklines.": known.breaklines,
    }
    return "".join(sentence for sentence, holds in sentences.items() if holds)


def sill_facts(method: Method) -> Mapping[str, float]:
    """The total sill and its nugget, if the method has a variogram that levels off."""
    model = traits_of(method).variogram
    if model is None or not np.isfinite(model.sill):
        return {}
    return {"total_sill": float(model.sill), "nugget": float(model.nugget)}


def sill_in_words(method: Method) -> str:
    if not (facts := sill_facts(method)):
        return ""
    transform = traits_of(method).transform
    scale = f" on the {transform} scale" if transform else ""
    sill, nugget = number(facts["total_sill"]), number(facts["nugget"])
    return f"total sill of {sill}{scale}, of which {nugget} is nugget"
