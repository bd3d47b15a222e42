"""The ranking from coarse to fine, against all pairwise distances."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from xinterp.kernels.scales import earlier_neighbors, rank_by_scale


def cloud(name):
    random = np.random.default_rng(0)
    if name == "lattice":
        return np.indices((30, 30)).reshape(2, -1).astype(float)
    if name == "clusters":
        return random.random((2, 9)).repeat(100, 1) + random.normal(size=(2, 900)) ** 3 * 1e-4
    return random.random((3, 900) if name == "solid" else (2, 1))


@pytest.mark.parametrize("name", ["lattice", "clusters", "solid", "single"])
def test_each_sample_keeps_its_spacing_and_finds_its_nearest_earlier_samples(name):
    points = cloud(name)
    ranking, count = rank_by_scale(points), points.shape[1]
    np.testing.assert_array_equal(ranking.points, points[:, ranking.samples])
    assert sorted(ranking.rank) == list(range(count))

    distances = cdist(ranking.points.T, ranking.points.T)
    distances[ranking.rank[:, None] <= ranking.rank] = np.inf
    gaps = distances.min(axis=1)
    assert (gaps >= ranking.spacing * (1 - 1e-12)).all()
    assert (gaps <= 1.5001 * ranking.spacing)[ranking.rank > 1].all()

    neighbors = earlier_neighbors(ranking, np.arange(count), 20)
    found = np.where(neighbors < 0, np.inf, np.take_along_axis(distances, neighbors, axis=1))
    np.testing.assert_allclose(np.sort(found)[:, :count], np.sort(distances)[:, :20], rtol=1e-12)
