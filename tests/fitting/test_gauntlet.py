"""On awkward surveys the default map never leaves the order of the truth."""

import numpy as np
import pytest

from benchmarks import gauntlet

# One in five of the crossings, which still meets every kind, layout and covariate many times.
SURVEYS = list(gauntlet.surveys(seed=3, sizes=(8, 8, 15, 30, 60, 150)))[::5]
OTHERS = gauntlet.SECONDARY + gauntlet.BACKGROUNDS
INFORMED = list(gauntlet.surveys(seed=3, sizes=(8, 15, 30, 60), covariates=OTHERS))[::11]


def test_every_pair_of_a_kind_and_a_layout_is_met():
    assert len({survey[:2] for survey in SURVEYS}) == len(gauntlet.KINDS) * len(gauntlet.LAYOUTS)
    assert {survey.covariate for survey in SURVEYS} == set(gauntlet.COVARIATES)
    assert {survey.covariate for survey in INFORMED} == set(OTHERS)
    assert {survey.has_errors for survey in SURVEYS} == {False, True}


@pytest.mark.parametrize(
    "survey", SURVEYS + INFORMED, ids=lambda survey: "-".join(map(str, survey[:5]))
)
def test_the_default_keeps_to_the_order_of_the_truth(survey):
    job = gauntlet.job_of(survey)
    assert gauntlet.wildness(job, gauntlet.mapped(job)) <= gauntlet.WILD


def test_a_slope_that_a_spike_makes_is_not_followed_up_a_peak():
    job = gauntlet.job_of(gauntlet.Survey("spikes", "lines", "useless_peak", 60, False, 1808019925))
    assert gauntlet.wildness(job, gauntlet.mapped(job)) <= gauntlet.WILD


def test_a_wild_or_empty_map_would_fail():
    job = gauntlet.job_of(SURVEYS[0])
    for wrong in job.truth + 10 * np.ptp(job.truth), job.truth * np.nan:
        assert gauntlet.wildness(job, wrong) > gauntlet.WILD
