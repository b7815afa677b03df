"""Suit a bandwidth that was selected for the logs to the mode of the values themselves.

The Jacobian divides each kernel by its value. So it lowers the mode by about h² in logs, and it
magnifies the least values, where rows are few and where a rounding step is widest in logs.
"""

import numpy as np

from kdemode._warnings import BandwidthWarning, warn
from kdemode.data._column import Column
from kdemode.data._kernels import Kernel
from kdemode.data._layout import Layout
from kdemode.data._recording import Recording
from kdemode.data._sample import Sample
from kdemode.data._weights import effective_size
from kdemode.models._conditional import find_modes
from kdemode.models._kernel import KernelDensity
from kdemode.models._on_axes import OnAxes
from kdemode.search._climb import SearchOptions

_OVER_STEP = 0.5  # as on the line: two Gaussians a step apart merge at half a step

# Tuned for the mode's error on lognormal and gamma samples:
_WIDEST = 0.8  # the kernel's deviation, which then lowers the mode by about half
_WIDENINGS, _FEWEST_ROWS = 1.2 ** np.arange(7), 5.0
_SMALLEST_SAMPLE = 30  # chosen: with fewer observations, any peak rests on few


def limited_bandwidth(
    bandwidth: float, column: Column, recording: Recording, kernel: Kernel
) -> float:
    """For a column in the data's units, which may have been rounded.

    Derived: alone under its kernel, a value v of weight w has a peak of ``w / (2.5 v deviation)``.
    None may top the commonest value's bar in a histogram, whose width is the step.
    """
    if (step := recording.rounding) and not recording.discrete:
        least = _OVER_STEP * step * (column.weights / column.values).max() / column.weights.max()
        bandwidth = max(bandwidth, least / kernel.deviation)
    return min(bandwidth, _WIDEST / kernel.deviation)


def supported_bandwidth(
    bandwidth: float, logs: Sample, layout: Layout, options: SearchOptions
) -> float:
    """For one column: widen it until the highest peak is not made by a few of the least values."""
    column, kernel, modes = logs.columns[0], layout.y_kernel, []
    small = column.counts.sum() < _SMALLEST_SAMPLE
    widths = bandwidth * _WIDENINGS[: 1 if small else None]
    for wider in np.unique(widths.clip(max=_WIDEST / kernel.deviation)):
        model = OnAxes(KernelDensity(logs, layout, np.array([wider])), layout.axes)
        found = find_modes(model, np.empty((1, 0)), options, diagnose=False)
        modes.append(mode := layout.axes.forward(found.location).item())
        near = slice(*np.searchsorted(column.values, [mode - 6 * wider, mode + 7 * wider]))
        terms = column.weights[near] * kernel.product([(column.values[near] - mode) / wider])
        if not terms.any() or effective_size(terms, column.counts[near]) >= _FEWEST_ROWS:
            return float(wider)
    if modes[0] < column.values[0]:
        warn(
            f"The mode lies below every value. It rests on the few least, from "
            f"{np.exp(column.values[0]):.3g}, which a log scale magnifies. Drop them if they are "
            "errors, or fit more rows. If the density is highest at 0, use bounds=(0, None) "
            "instead of log_scale.",
            BandwidthWarning,
        )
    return bandwidth
