"""The conversions of docs/migrating.md, on the Old Faithful data.

The expected values were printed by R 4.5.3, with np 0.60-20, ks 1.15.1, MASS 7.3-66 and
multimode 1.5. Each test's docstring gives the call.
"""

import numpy as np
import pytest

from kdemode import (
    BandwidthWarning,
    ConditionalMode,
    UnconditionalMode,
    critical_bandwidth,
    datasets,
)

GEYSER = datasets.load_faithful()
X, W, AT = GEYSER.eruptions, GEYSER.waiting, [2, 3, 4.5]


@pytest.mark.parametrize(
    ("kernel", "bandwidth", "expected"),
    [
        ("gaussian", 0.3, [0.3665504, 0.05548351, 0.4903664]),
        ("epanechnikov", 0.3 * 5**0.5, [0.3430079, 0.05451591, 0.4799707]),
    ],
)
def test_a_density(kernel, bandwidth, expected):
    """density(x, bw=0.3, kernel=), and npudens(tdat=x, bws=0.3, ckertype=)"""
    logs = UnconditionalMode(kernel, bandwidth).fit(X).score_samples(AT)
    assert np.exp(logs) == pytest.approx(expected, rel=1e-6)


def test_a_density_of_two_columns():
    """kde2d(x, w, h=4 * c(0.3, 4)), and kde(cbind(x, w), H=diag(c(0.3, 4)^2))"""
    logs = UnconditionalMode(bandwidth=[0.3, 4]).fit(np.c_[X, W]).score_samples([[2, 55]])
    assert np.exp(logs) == pytest.approx([0.01997778], rel=1e-6)


def test_a_conditional_density():
    """npcdens(txdat=w, tydat=x, bws=c(0.3, 4))"""
    logs = ConditionalMode(bandwidth=[4, 0.3]).fit(W, X).log_density(80, AT)
    assert np.exp(logs) == pytest.approx([0.0005593593, 0.02416297, 0.8112369], rel=1e-6)


@pytest.mark.parametrize(("rule", "expected"), [("silverman", 0.334777), ("scott", 0.394293)])
def test_rules_of_thumb(rule, expected):
    """bw.nrd0(x); bw.nrd(x), and bandwidth.nrd(x) / 4"""
    assert UnconditionalMode(bandwidth=rule).fit(X).bandwidth_ == pytest.approx(expected, rel=1e-3)


def test_likelihood_cross_validation():
    """npudensbw(dat=x, bwmethod="cv.ml"), and npcdensbw(xdat=w, ydat=x, bwmethod="cv.ml")"""
    with pytest.warns(BandwidthWarning, match="tied"):
        sample = UnconditionalMode(bandwidth="cv_ml").fit(X)
        curve = ConditionalMode(bandwidth="cv_ml").fit(W, X)
    assert sample.bandwidth_ == pytest.approx([0.10268], rel=1e-4)
    assert curve.bandwidth_ == pytest.approx([3.8391165, 0.1333601], rel=1e-4)


def test_the_modes_at_a_critical_bandwidth():
    """bw.crit(x, 2), and locmodes(x, 2)"""
    bandwidth = critical_bandwidth(X, 2)
    modes = UnconditionalMode(bandwidth=bandwidth, min_height=0).fit(X).modes_
    assert bandwidth == pytest.approx(0.1275711, rel=1e-4)
    assert modes[:, 0] == pytest.approx([4.4654, 1.888076], abs=1e-4)
