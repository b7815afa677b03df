"""Resample a rounded response as the continuous one that it records.

With many rows, a narrow kernel has a peak at every recorded value, and every resample stays on the
same one. So the resamples smooth over the lattice of those values.
"""

from dataclasses import replace

import numpy as np

from kdemode._typing import Floats
from kdemode.data._kernels import GAUSSIAN
from kdemode.data._recording import Recording
from kdemode.models._conditional import LocalFit

_LEAST_STEPS = 0.8
"""Derived: a Gaussian of s steps ripples by 2 exp(-2 pi² s²) of its height, here 7e-6."""

_LEAST_COMPACT_STEPS = 20.0
"""Chosen. A compact kernel ripples at any width, which moves its mode by up to half a step."""

_EXACT_SHARE, _ON_LINE = 0.8, 1e-4  # chosen: a line fits exactly with this share so near, in widths


def rounding_steps(responses: list[Recording], modes: Floats) -> Floats:
    """The rounding of each of the (m, q) `modes`. That of a point mass is 0, since it is exact."""
    steps = np.zeros(modes.shape)
    for k, recording in enumerate(responses):
        steps[:, k] = recording.rounding * ~np.isin(modes[:, k], recording.point_masses)
    return steps


def rounding_of_line(response: Recording, fit: LocalFit) -> float:
    """The same for a line, whose point mass would be one of its residuals, at 0."""
    if not (step := response.rounding):
        return 0.0
    entries = fit.residuals.entries()
    exact = np.average(np.abs(entries.points[:, 0]) < _ON_LINE, weights=entries.weights)
    return step if exact < _EXACT_SHARE else 0.0


def smoothed_over(fit: LocalFit, steps: Floats) -> LocalFit:
    """The `fit` with a kernel that does not ripple on a lattice of (q,) `steps`, in its units.

    Where a compact kernel would ripple, the Gaussian that smooths as much takes its place.
    """
    residuals = fit.residuals
    kernel, unit = residuals.kernel, residuals.unit[0]
    if (unit >= steps * (_LEAST_COMPACT_STEPS if kernel.compact else _LEAST_STEPS)).all():
        return fit
    wider = np.maximum(unit / kernel.equivalent_width(len(unit)), _LEAST_STEPS * steps)
    points = residuals.points * (unit / wider)[:, None]
    return fit._replace(
        residuals=replace(residuals, kernel=GAUSSIAN, points=points, unit=wider[None]),
        rivals=None if fit.rivals is None else fit.rivals * (unit / wider),
    )
