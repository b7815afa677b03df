import numpy as np
import pytest
from sklearn.exceptions import NotFittedError

from kdemode import ConditionalMode, UnconditionalMode

X, Y = np.random.default_rng(0).normal(size=(30, 2)), np.random.default_rng(1).normal(size=30)


def spoiled(values, bad):
    values = values.copy()
    values[3] = bad
    return values


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((spoiled(X, np.nan), Y), "X contains NaN.*position 3. Drop"),
        ((X, spoiled(Y, np.inf)), "y contains infinity.*Drop"),
        ((X[:0], Y[:0]), "X is empty.*at least one row"),
        ((X, Y[:-1]), "X has 30 rows but y has 29.*one response for each"),
        ((X[None], Y), "X has 3 dimensions.*Reshape"),
        (([[1, 2], [3]], [1, 2]), "X has rows of unequal length"),
        ((X, ["a"] * 30), "y must hold numbers"),
        ((X, Y, np.ones(29)), "sample_weight has shape.*one weight"),
        ((X, Y, spoiled(np.ones(30), -1)), "sample_weight has a negative.*use 0"),
        ((X, Y, spoiled(np.ones(30), np.nan)), "sample_weight contains NaN"),
        ((X, Y, np.zeros(30)), "sample_weight is all zero"),
    ],
)
def test_bad_data(arguments, message):
    with pytest.raises(ValueError, match=message):
        ConditionalMode().fit(*arguments)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"kernel": "gausian"}, "kernel='gausian'.*Did you mean 'gaussian'"),
        ({"y_kernel": "box"}, "y_kernel='box'.*'epanechnikov'"),
        ({"bandwidth": "cvml"}, "bandwidth='cvml'.*Did you mean 'cv_ml'"),
        ({"bandwidth": 0}, "bandwidth must be positive"),
        ({"bandwidth": [1, -1, 1]}, "bandwidth must be positive"),
        ({"bandwidth": np.nan}, "bandwidth contains NaN"),
        ({"bandwidth": [1, 1]}, r"bandwidth has 2 values.*3 columns \(2 of X, then 1 of Y\)"),
        ({"solver": "hzz"}, "solver.*hz"),
        ({"init": [0, 0]}, "init has 2 values.*1 columns"),
        ({"n_jobs": 0}, "n_jobs=0.*-1 for all"),
        ({"random_state": "a"}, "random_state='a'.*integer"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        ConditionalMode(**settings).fit(X, Y)


def test_a_start_by_name_is_refused():
    with pytest.raises(TypeError, match="init cannot be a dict"):
        ConditionalMode(init={"y": 1}).fit(X, Y)


def test_bad_queries():
    with pytest.raises(NotFittedError):
        UnconditionalMode().score_samples([0])
    model = ConditionalMode().fit(X, Y)
    with pytest.raises(ValueError, match=r"X has 3 values.*2 features"):
        model.predict([1, 2, 3])
    with pytest.raises(ValueError, match="X contains NaN"):
        model.predict([np.nan, 1])
    with pytest.raises(ValueError, match=r"Give Y the shape \(30, 1\)"):
        model.log_density(X, Y[:5])
