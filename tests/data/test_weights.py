"""What `weight_type` means, and when its absence warns."""

import numpy as np
import pytest

from kdemode import ConditionalMode, LinearMode, SamplingWarning, UnconditionalMode

X = np.random.default_rng(0).normal(50, 10, 500)
Y = X + np.random.default_rng(2).gamma(2, 3, 500)
SURVEY = np.random.default_rng(1).integers(500, 3000, 500)
each_estimator = pytest.mark.parametrize("kind", [UnconditionalMode, ConditionalMode, LinearMode])


@each_estimator
def test_sampling_weights_have_no_scale(kind):
    whole = kind(weight_type="sampling").fit(X, Y, SURVEY)
    shares = kind().fit(X, Y, SURVEY / SURVEY.sum())
    np.testing.assert_allclose(whole.bandwidth_, shares.bandwidth_, rtol=1e-6)
    equal = kind(weight_type="sampling").fit(X, Y, np.full(500, 1000))
    np.testing.assert_allclose(equal.bandwidth_, kind().fit(X, Y).bandwidth_, rtol=1e-6)


@each_estimator
def test_large_whole_weights_are_counts_with_a_warning(kind):
    with pytest.warns(SamplingWarning, match='weight_type="sampling"'):
        guessed = kind().fit(X, Y, SURVEY)
    told = kind(weight_type="frequency").fit(X, Y, SURVEY)
    np.testing.assert_array_equal(guessed.bandwidth_, told.bandwidth_)


def test_plain_counts_do_not_warn():
    values, counts = np.unique(
        np.random.default_rng(0).normal(0, 3, 9000).round(), return_counts=True
    )
    for rows, weights in ((values, counts), (X, np.arange(500) % 4)):
        repeated = UnconditionalMode().fit(np.repeat(rows, weights))
        assert UnconditionalMode().fit(rows, None, weights).mode_ == repeated.mode_


@each_estimator
def test_bad_weight_types(kind):
    with pytest.raises(ValueError, match=r"weight_type='survey' is unknown.*'sampling'"):
        kind(weight_type="survey").fit(X, Y)
    with pytest.raises(ValueError, match=r"takes counts.*adds up to 1\..*sampling"):
        kind(weight_type="frequency").fit(X, Y, np.full(500, 1 / 500))
