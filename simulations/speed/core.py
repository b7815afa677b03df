"""Fitting and predicting on 2,000 rows, against statsmodels and plain NumPy."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray
from statsmodels.nonparametric.kernel_density import KDEMultivariate, KDEMultivariateConditional

from kdemode import ConditionalMode, UnconditionalMode
from simulations.speed.measure import Comparison, in_turn, parabola, seconds, speedup

GRID = 512


def compare(quick: bool) -> Iterator[Comparison]:
    n, count = (30, 50) if quick else (2000, 10_000)
    x, y = parabola(n)
    queries = np.random.default_rng(1).normal(size=count)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = ConditionalMode().fit(x, y)
        model.predict(0)

        theirs = seconds(lambda: KDEMultivariateConditional(y, x, "c", "c", bw="cv_ml"))
        for name in ("cv", "cv_ml"):
            ours = seconds(partial(ConditionalMode(bandwidth=name).fit, x, y))
            yield speedup(f'conditional fit, `"{name}"`', ours, "statsmodels `cv_ml`", theirs)

        grid, (h_x, h_y) = np.linspace(y.min(), y.max(), GRID), model.bandwidth_
        peer = KDEMultivariateConditional(y, x, "c", "c", bw=[h_y, h_x])
        few = queries[:5]
        each = seconds(lambda: [peer.pdf(grid, np.full(GRID, at)).argmax() for at in few]) / len(
            few
        )
        work, ours = f"predict {count:,} points", seconds(lambda: model.predict(queries))
        yield speedup(work, ours, "statsmodels on a grid, timed at 5 points", each * count)

        def by_product() -> NDArray[np.float64]:
            weights = np.exp(-0.5 * ((queries[:, None] - x) / h_x) ** 2)
            return grid[(weights @ np.exp(-0.5 * ((y[:, None] - grid) / h_y) ** 2)).argmax(axis=1)]

        ours, theirs = in_turn(lambda: model.predict(queries), by_product, 5)
        yield speedup(work, ours, "a NumPy product on that grid", theirs)
        info = model.predict(queries, return_info=True)[1]
        shortfall = info.log_density - model.log_density(queries, by_product())
        if not info.certified.all() or shortfall.min() < -1e-8:
            raise RuntimeError("A prediction is uncertified, or the grid holds a higher point.")

        normal = np.random.default_rng(2).normal(size=(n, 2))
        for label, Z in (("parabolic", np.c_[x, y]), ("normal", normal)):
            theirs = seconds(partial(KDEMultivariate, Z, "cc", bw="cv_ml"))
            ours = seconds(partial(UnconditionalMode().fit, Z))
            work = f"unconditional fit, {n:,} × 2, {label}"
            yield speedup(work, ours, "statsmodels `cv_ml`", theirs)
