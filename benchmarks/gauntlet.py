"""The default map on awkward made-up surveys, whose truth is known.

Run `python -m benchmarks.gauntlet`. It crosses kinds of values with layouts, sizes, covariates and
errors. It exits with 1 if a map leaves the order of the truth, or if its error is more than 1.5
times that of plain exponential kriging, or of the default without covariates.
"""

import argparse
import itertools
import sys
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import xinterp as xi

KINDS = "smooth", "skewed", "left_skewed", "bounded", "counts", "zeros", "spikes", "steps"
LAYOUTS = "random", "clustered", "lines", "corner"
COVARIATES = "none", "helpful", "useless", "skewed", "helpful_peak", "useless_peak"
SIZES = 8, 15, 30, 60, 150, 400
WORST_RATIO = 1.5
WILD = 1.0  # in ranges of the truth and the samples, by which a map may pass them
_SIDE, _CELLS = 1000.0, 24


class Survey(NamedTuple):
    kind: str
    layout: str
    covariate: str
    size: int
    has_errors: bool
    seed: int


class Job(NamedTuple):
    samples: dict[str, np.ndarray]  # x, y, z, and any covariate c
    targets: dict[str, np.ndarray]
    truth: np.ndarray
    errors: np.ndarray | None


def surveys(seed: int, sizes: tuple[int, ...] = SIZES) -> Iterator[Survey]:
    """Every kind, layout and covariate together. Sizes and errors are dealt out by lot."""
    random = np.random.default_rng(seed)
    for crossed in itertools.product(KINDS, LAYOUTS, COVARIATES):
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
    return Job(samples, targets, values[size:], errors)


def mapped(job: Job, method: Any = "auto", with_covariate: bool = True) -> np.ndarray:
    covariates = ["c"] if with_covariate and "c" in job.samples else None
    samples = xi.as_points(job.samples)
    samples = samples.set_coords(covariates or [])["z"]
    with warnings.catch_warnings(action="ignore", category=xi.XinterpWarning):
        fitted = xi.fit(samples, method, covariates=covariates, errors=job.errors, variance=False)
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
    alone = mapped(job, with_covariate=False) if "c" in job.samples else default
    plain = mapped(job, xi.Kriging(variogram="exponential"), with_covariate=False)
    return {
        "wildness": wildness(job, default),
        "over plain": error(default) / error(plain),
        "over alone": error(default) / error(alone),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[10, 11, 12], help="192 cases each")
    every = [survey for seed in parser.parse_args().seeds for survey in surveys(seed)]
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
