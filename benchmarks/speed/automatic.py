"""A1: the automatic fit of 100,000 samples, and 40,000 estimates with variance in their gaps."""

import time
from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np
from scipy.ndimage import gaussian_filter

import xinterp as xi
from benchmarks.speed import peers
from benchmarks.speed.scene import WITH_VARIANCE, best_of
from benchmarks.speed.workloads import Peer, Workload


def clouded() -> tuple[np.ndarray, np.ndarray]:
    """Rows of x, y and z: the clear cells of a rough, noisy raster, and those under clouds."""
    random = np.random.default_rng(0)

    def blurred(sigma: float) -> np.ndarray:
        field = gaussian_filter(random.normal(size=(350, 400)), sigma)
        return field.ravel() / field.std()

    z = 40 + 3 * blurred(40) + 1.5 * blurred(8) + blurred(2) + 0.3 * blurred(0)
    cells = np.column_stack([*np.indices((350, 400)).reshape(2, -1), z])
    order = np.argsort(blurred(10) + 0.3 * blurred(2))
    return cells[order[:100_000]], cells[order[100_000:]]


def _gpboost(clear: np.ndarray, hidden: np.ndarray) -> peers.Timed:
    if find_spec("gpboost") is None:
        raise peers.MissingPeer
    from gpboost import GPModel

    start = time.perf_counter()  # it misreads strided arrays, hence the copies
    model = GPModel(
        gp_coords=clear[:, :2].copy(),
        cov_function="exponential",
        gp_approx="vecchia",
        num_parallel_threads=1,
    )
    model.fit(y=clear[:, 2].copy(), X=np.ones((len(clear), 1)))
    ones = np.ones((len(hidden), 1))
    found = model.predict(gp_coords_pred=hidden[:, :2].copy(), X_pred=ones, predict_var=True)
    return time.perf_counter() - start, _rmse(found["mu"], hidden)


def _rmse(estimates: np.ndarray, hidden: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean((estimates - hidden[:, 2]) ** 2)).reshape(1, 1)


def a1() -> Iterator[Workload]:
    clear, hidden = clouded()
    samples, targets = (dict(zip("xyz", rows.T, strict=True)) for rows in (clear, hidden))
    seconds, result = best_of(lambda: xi.interpolate(samples, targets, output=WITH_VARIANCE), 1)
    # The two fit different models, so it is their errors that are compared.
    rival = Peer(
        "GPBoost", lambda: _gpboost(clear, hidden), _rmse(result["z"].values, hidden), 1, 0.2
    )
    yield Workload("A1", "automatic fit of 100,000 samples, 40,000 estimates", 30, seconds, [rival])


WORKLOADS = {"A1": a1}
