"""The default map on awkward made-up surveys, whose truth is known.

Run `python -m benchmarks.gauntlet`. It crosses kinds of values with layouts, sizes, errors and what
else is known: a covariate, a secondary variable or a background. It exits with 1 if a map leaves
the order of the truth, or if its error is more than 1.5 times that of plain exponential kriging, or
of the default without what else is known.
"""

import argparse
import itertools
import sys
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.special import expit

import xinterp as xi

KINDS = "smooth", "skewed", "left_skewed", "bounded", "counts", "zeros", "spikes", "steps"
LAYOUTS = "random", "clustered", "lines", "corner"
COVARIATES = "none", "helpful", "useless", "skewed", "helpful_peak", "useless_peak"
SECONDARY = "secondary", "secondary_useless", "secondary_apart", "secondary_peak"
BACKGROUNDS = "background", "background_biased"
SIZES = 8, 15, 30, 60, 150, 400
WORST_RATIO = 1.5
WILD = 1.0  # in ranges of the truth and the samples, by which a map may pass them
_SIDE, _CELLS = 1000.0, 24


class Survey(NamedTuple):
    kind: str
    layout: str
    covariate: str  # or one of `SECONDARY` or `BACKGROUNDS`
    size: int
    has_errors: bool
    seed: int


class Job(NamedTuple):
    samples: dict[str, np.ndarray]  # x, y, z, and any covariate c
    targets: dict[str, np.ndarray]
    truth: np.ndarray
    errors: np.ndarray | None
    known: dict[str, Any]  # the argument `secondary` or `background`, if there is one


def surveys(
    seed: int, sizes: tuple[int, ...] = SIZES, covariates: tuple[str, ...] = COVARIATES
) -> Iterator[Survey]:
    """Every kind, layout and covariate together. Sizes and errors are dealt out by lot."""
    random = np.random.default_rng(seed)
    for crossed in itertools.product(KINDS, LAYOUTS, covariates):
        size, has_errors = int(random.choice(sizes)), bool(random.random() < 0.25)
        yield Survey(*crossed, size, has_errors, int(random.integers(2**31)))


def _places(layout: str, size: int, random: np.random.Generator) -> np.ndarray:
    places = random.uniform(0, _SIDE, (size, 2))
    if layout == "clustered":
        centres = random.uniform(100, 900, (6, 2))
        places = centres[random.integers(6, size=size)] + random.normal(0, 40, (size, 2))
    elif layout == "lines":
        places[:, 0] = 100 + 200 * (np.arange(size) % 5) + random.normal(0, 2, size)
    elif layout == "corner":
        places[size // 5 :] *= 0.3
    return places


def _field(places: np.ndarray, random: np.random.Generator, roughness: float) -> np.ndarray:
    """A sum of waves with unit variance. It is Matérn's field of shape `1 / roughness`."""
    waves = random.normal(size=(2, 300)) / random.uniform(120, 300)
    waves /= np.sqrt(random.chisquare(2 / roughness, 300) * roughness / 2)
    return np.cos(places @ waves + random.uniform(0, 2 * np.pi, 300)).sum(axis=1) / np.sqrt(150)


def _values(kind: str, hidden: np.ndarray, random: np.random.Generator) -> np.ndarray:
    match kind:
        case "skewed":
            return np.exp(random.uniform(0.7, 1.6) * hidden)
        case "left_skewed":
            return 100 - np.exp(hidden)
        case "bounded":
            return 100 * expit(2.5 * hidden)
        case "counts":
            return random.poisson(np.exp(1 + hidden)).astype(float)
        case "zeros":
            return np.maximum(hidden - np.quantile(hidden, random.uniform(0.3, 0.8)), 0) ** 1.5
        case "spikes":
            return 10 + hidden + (random.random(len(hidden)) < 0.03) * random.uniform(5, 40)
        case "steps":
            return 5.0 + 10 * np.digitize(hidden, np.quantile(hidden, [0.4, 0.8]))
    return 20 + hidden


def _secondary(
    kind: str, places: np.ndarray, fields: list[np.ndarray], size: int, random: np.random.Generator
) -> dict[str, np.ndarray]:
    """At a third of the cells and at the samples, or else at cells alone and strongly skewed."""
    shared, unrelated, peak = fields
    values = unrelated if kind == "secondary_useless" else shared
    values = values + 0.2 * random.normal(size=len(values)) + 50 * peak * (kind == "secondary_peak")
    kept = (random.random(len(values)) < 1 / 3) | (peak > 0.5)
    kept[:size] = kind != "secondary_apart"
    values = np.exp(1.5 * values) if kind == "secondary_apart" else values
    return {"x": places[kept, 0], "y": places[kept, 1], "s": values[kept]}


def _background(kind: str, truth: np.ndarray, wrong: np.ndarray, axis: np.ndarray) -> xr.DataArray:
    """Like a model's field: smoother than the truth, off in places, and wider than the samples."""
    off = truth.std() * (0.25 * wrong + 0.3 * (kind == "background_biased"))
    field = gaussian_filter((truth + off).reshape(_CELLS, _CELLS), 1.0, mode="nearest")
    wider = axis[0] + (axis[1] - axis[0]) * np.arange(-3, _CELLS + 3)
    return xr.DataArray(np.pad(field, 3, "edge"), {"y": wider, "x": wider}, ("y", "x"))


def job_of(survey: Survey) -> Job:
    random, size = np.random.default_rng(survey.seed), survey.size
    axis = (np.arange(_CELLS) + 0.5) * _SIDE / _CELLS
    cells = np.column_stack([each.ravel() for each in np.meshgrid(axis, axis)])
    places = np.vstack([_places(survey.layout, size, random), cells])
    roughness = 0.2 if survey.kind == "smooth" else random.choice([0.5, 1.0, 2.0])
    own, shared, unrelated = (_field(places, random, roughness) for _ in range(3))

    # A peak lies on the cell that is farthest from every sample.
    gaps = np.linalg.norm(places[:, None] - places[:size], axis=2).min(axis=1)
    from_peak = np.linalg.norm(places - places[gaps.argmax()], axis=1) / (0.3 * gaps.max())
    peak = np.exp(-(from_peak**2))
    shared += 5 * peak * (survey.covariate == "helpful_peak")
    values = _values(survey.kind, 0.6 * own + 0.8 * shared, random)
    covariate = {
        "helpful": shared,
        "useless": unrelated,
        "skewed": np.exp(1.5 * shared),
        "helpful_peak": shared,
        "useless_peak": unrelated + 50 * peak,
    }.get(survey.covariate)
    columns = {"x": places[:, 0], "y": places[:, 1]}
    columns |= {} if covariate is None else {"c": covariate}

    measured, errors = values[:size], None
    if survey.has_errors:
        errors = values.std() * random.uniform(0.02, 0.4, size)
        measured = measured + errors * random.normal(size=size)
    samples = {name: column[:size] for name, column in columns.items()} | {"z": measured}
    targets = {name: column[size:] for name, column in columns.items()}
    known: dict[str, Any] = {}
    if survey.covariate in SECONDARY:
        fields = [shared, unrelated, peak]
        known["secondary"] = _secondary(survey.covariate, places, fields, size, random)
    if survey.covariate in BACKGROUNDS:
        known["background"] = _background(survey.covariate, values[size:], unrelated[size:], axis)
    return Job(samples, targets, values[size:], errors, known)


def mapped(job: Job, method: Any = "auto", with_covariate: bool = True) -> np.ndarray:
    covariates = ["c"] if with_covariate and "c" in job.samples else None
    samples = xi.as_points(job.samples)
    samples = samples.set_coords(covariates or [])["z"]
    with warnings.catch_warnings(action="ignore", category=xi.XinterpWarning):
        known = {"covariates": covariates} | (job.known if with_covariate else {})
        fitted = xi.fit(samples, method, errors=job.errors, variance=False, **known)
        return np.asarray(fitted.predict(xi.as_points(job.targets)))


def wildness(job: Job, estimates: np.ndarray) -> float:
    """How far a map passes the truth and the samples, in their range. A NaN is infinitely far."""
    known = np.concatenate([job.truth, job.samples["z"]])
    beyond = np.maximum(known.min() - estimates, estimates - known.max())
    return float(np.nan_to_num(beyond, nan=np.inf).max() / np.ptp(known))


def measure(survey: Survey) -> dict[str, float]:
    job = job_of(survey)

    def error(estimates: np.ndarray) -> float:
        return float(np.sqrt(np.mean((estimates - job.truth) ** 2)))

    default = mapped(job)
    alone = mapped(job, with_covariate=False) if survey.covariate != "none" else default
    plain = mapped(job, xi.Kriging(variogram="exponential"), with_covariate=False)
    return {
        "wildness": wildness(job, default),
        "over plain": error(default) / error(plain),
        "over alone": error(default) / error(alone),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[10, 11, 12], help="384 cases each")
    every = [
        survey
        for seed in parser.parse_args().seeds
        for covariates in (COVARIATES, SECONDARY + BACKGROUNDS)
        for survey in surveys(seed, covariates=covariates)
    ]
    table = pd.DataFrame([survey._asdict() | measure(survey) for survey in every])
    print(f"{len(table)} cases. The wildest passes the truth by {table['wildness'].max():.2f}.")
    ratios = table[["over plain", "over alone"]]
    for name, ratio in ratios.items():
        print(f"\nError {name}: geometric mean {np.exp(np.log(ratio).mean()):.3f}, ", end="")
        print(f"{(ratio > WORST_RATIO).sum()} cases above {WORST_RATIO}. The worst:")
        print(table.nlargest(8, str(name)).round(2).to_string(index=False))
    met = table["wildness"].max() <= WILD and ratios.max(axis=None) <= WORST_RATIO
    print("\nTargets", "met" if met else "MISSED")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
