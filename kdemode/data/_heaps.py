"""Find heaps: the round numbers that people favour when they report a value.

A heap is one value with far more rows than its neighbours, among several such. A real peak is
several values wide, so its neighbours are raised too.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import median_filter

from kdemode._typing import Floats, Ints
from kdemode.data._column import Column
from kdemode.data._weights import weighted_quantile

# Chosen, and checked on simulated heaps and on the tables of `simulations datasets`.
_FEWEST_VALUES = 25  # fewer are more like categories, where one that stands out is no artefact
_WINDOW = 11  # the median of so many neighbouring counts is what a value would have unheaped
_LEAST_RATIO = 1.3  # of a heap's count to its neighbours'
_NEIGHBOURS_EXCESS = 0.25  # at most, as a share of the heap's own
_LEAST_GAP = 1.5  # between the square roots of those counts: 2.1 standard errors
_LEAST_EVIDENCE = 16.0  # the sum of the heaps' squared gaps
_LEAST_SHARE = 0.03  # of all the rows, that the heaps' excess must be
_FEWEST_EVEN, _FEWEST_UNEVEN = 3, 8  # heaps, if they are evenly spaced and if not
_ALIKE = 0.5  # a heap's spacing is the distance to a value with this share of its excess
_WIDEST = 1.5  # in spreads of the column: values further apart are not rounded ones
_TOWERING, _MOST_POINT_MASSES = 4.0, 2  # values with so many times any other's excess are no heaps
_LEADING, _TOLERANCE, _NEARLY_ALL = 12, 0.05, 0.8  # the test of even spacing
_MOST_HEAPS = 2000  # chosen for time


@dataclass(frozen=True)
class Heaps:
    """A column's k heaps, the largest first.

    Attributes
    ----------
    places : (k,) array
        Their indexes among the column's values.
    excess : (k,) array
        The share of each one's rows that its neighbours do not explain.
    spacings : (k,) array
        The distance from each to the nearest heap of a like size.
    step : float
        That distance, for the large heaps.
    even : bool
        Whether they lie on a lattice, as round numbers do unless they were transformed.
    """

    places: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    excess: Floats = field(default_factory=lambda: np.empty(0))
    spacings: Floats = field(default_factory=lambda: np.empty(0))
    step: float = 0.0
    even: bool = False


def find_heaps(column: Column) -> Heaps:
    values, counts = column.values, column.counts
    if len(values) < _FEWEST_VALUES or np.sum(counts > (1 + _LEAST_GAP) ** 2) < _FEWEST_EVEN:
        return Heaps()
    usual = median_filter(counts, _WINDOW, mode="mirror")
    beside = np.maximum(usual, np.maximum(np.r_[0.0, counts[:-1]], np.r_[counts[1:], 0.0]))
    excess, gaps = counts - usual, np.sqrt(counts) - np.sqrt(beside)
    alone = (beside - usual <= _NEIGHBOURS_EXCESS * excess) & (counts >= _LEAST_RATIO * beside)
    alone[[0, -1]] = False  # the rows at either end are piled against a limit
    places = np.flatnonzero(alone & (gaps >= _LEAST_GAP))
    places = places[np.argsort(-excess[places], kind="stable")[:_MOST_HEAPS]]
    leading = excess[places[: _MOST_POINT_MASSES + 1]]
    towering = np.flatnonzero(leading[:-1] > _TOWERING * leading[1:])
    places = places[towering.max(initial=-1) + 1 :]
    if (
        len(places) < _FEWEST_EVEN
        or gaps[places] @ gaps[places] < _LEAST_EVIDENCE
        or excess[places].sum() < _LEAST_SHARE * counts.sum()
    ):
        return Heaps()

    largest = np.argsort(-excess, kind="stable")[: 2 * _MOST_HEAPS]
    distances = np.abs(values[places, None] - values[largest])
    alike = (excess[largest] >= _ALIKE * excess[places, None]) & (distances > 0)
    spacings = np.where(alike, distances, np.inf).min(axis=1)
    step = weighted_quantile(spacings, (excess[places] / excess.max()) ** 2, 0.5)
    even = _evenly_spaced(np.sort(places[:_LEADING]), values)
    if step > _WIDEST * column.spread or not (even or len(places) >= _FEWEST_UNEVEN):
        return Heaps()
    return Heaps(places, excess[places] / counts[places], spacings, step, even)


def _evenly_spaced(places: Ints, values: Floats) -> bool:
    """Whether the gaps are multiples of a unit that is coarser than the other values' gaps."""
    gaps = np.diff(values[places])
    finest = np.median(np.diff(values[places[0] : places[-1] + 1]))
    units = np.outer([1, 1 / 2, 1 / 5], np.sort(gaps)[:2]).reshape(-1, 1)
    multiples = gaps / units[units[:, 0] > 1.5 * finest]
    fitting = (np.abs(multiples - np.rint(multiples)) <= _TOLERANCE) & (multiples > 0.5)
    return bool((fitting.mean(axis=1) >= _NEARLY_ALL).any())
