"""Spread a column's ties over the intervals that they were rounded from.

To the excess-mass statistic every tie is a point mass, and so a mode. Here each distinct value
gets a cell, which reaches half way to its neighbours, and tied rows are uniform in their cell.
Nothing is random. Noise added to the ties would give a density with a flat top, on which the
statistic is too large.
"""

import math
from dataclasses import dataclass

import numpy as np

from kdemode._typing import Bools, Floats, Ints
from kdemode.data._sample import Sample
from kdemode.inference._excess_mass import Cells

# Chosen, and checked on the rounded and heaped cases of `simulations modes`:
_SKIPPED = math.sqrt(3)  # a gap so many times those beside it passes over a value never seen
_OUTER_GAP = 3.0  # the first or last gap may be so many times the next, as after a square root
_FEWEST_HEAPS = 4  # fewer are taken for point masses of the population
_COMPARABLE, _HEAPS_COMPARED = 0.5, 10  # the least ratio of excesses; heaps tried each side

# Tuned on heaped normal and lognormal samples of 100 and 500 rows. It is low because a missed heap
# is a false mode, while spreading a value that is high by chance costs little power.
_HEAP_ERRORS = 0.75  # a heap is above both its neighbours by so many standard errors


@dataclass(frozen=True)
class Histogram:
    """A sample in cells. `counts` are Kish's effective numbers of rows.

    A cell that is not `tied` holds one row, which lies at its entry of `points`.
    """

    cells: Cells
    counts: Floats
    points: Floats

    @property
    def tied(self) -> Bools:
        return self.counts > 1 + 1e-9

    @property
    def distribution(self) -> Cells:
        """Point masses for single rows, and uniform cells for the rest."""
        lows, highs = (np.where(self.tied, ends, self.points) for ends in self.cells[:2])
        return Cells(lows, highs, self.cells.masses)

    def merged(self, n_cells: int) -> "Histogram":
        """The same in at most `n_cells` cells, of about equal mass."""
        lows, highs, masses = self.cells
        groups = np.floor((np.cumsum(masses) - masses / 2) * n_cells)
        starts = np.flatnonzero(np.diff(groups, prepend=-1))
        totals, squares = (np.add.reduceat(v, starts) for v in (masses, masses**2 / self.counts))
        cells = Cells(lows[starts], np.maximum.reduceat(highs, starts), totals)
        return Histogram(cells, totals**2 / squares, self.points[starts])


def unround(sample: Sample) -> Histogram:
    """The histogram of a one-column sample that is not constant."""
    column = sample.columns[0]
    values, weights = column.values, column.weights
    squares, tied = weights**2 / sample.effective_counts, sample.counts > 1
    recording = sample.recordings[0]
    step = max(recording.step, recording.rounding) if tied.any() else 0.0
    lows, highs = _cell_ends(values, tied, step)

    # A tie covers at least the rounding's step, even beside an entry with one more decimal.
    ties = np.flatnonzero(tied)
    heaps, shares, spacings = _find_heaps(values, weights, squares, step)
    kept = np.ones(len(values))
    kept[heaps] -= shares
    sources, moved = np.r_[ties, heaps], np.r_[kept[ties], shares]
    # A heap reaches to the next, so that alternately large and small heaps leave no ripple.
    reaches = np.r_[np.full(len(ties), step / 2), spacings]
    source, cell, overlap = _overlaps(lows, highs, values, sources, reaches)
    spread, spread_squares = (
        np.where(tied, 0.0, amount)
        + np.bincount(cell, overlap * (moved * amount[sources])[source], len(values))
        for amount in (weights, squares)
    )
    return Histogram(Cells(lows, highs, spread / spread.sum()), spread**2 / spread_squares, values)


def _cell_ends(values: Floats, tied: Bools, step: float) -> tuple[Floats, Floats]:
    """Cells meet half way, except that ties stay out of a gap much wider than those beside it."""
    gaps = rounded = np.diff(values)
    if len(gaps) > 1:
        padded = np.r_[_OUTER_GAP * gaps[1], gaps, _OUTER_GAP * gaps[-2]]
        beside = np.maximum(np.maximum(padded[:-2], padded[2:]), step)
        rounded = np.where(gaps > _SKIPPED * beside, beside, gaps)
    below, above = np.where(tied[1:], rounded, gaps), np.where(tied[:-1], rounded, gaps)
    # Where the gaps widen towards an end, as after a logarithm, they are taken to go on widening.
    growth = np.clip(gaps[[0, -1]] / gaps[[1, -2]], 1, _OUTER_GAP) if len(gaps) > 1 else 1.0
    first, last = np.maximum(growth * rounded[[0, -1]], step)
    return values - np.r_[first, below] / 2, values + np.r_[above, last] / 2


def _find_heaps(
    values: Floats, weights: Floats, squares: Floats, step: float
) -> tuple[Ints, Floats, Floats]:
    """Single values that stand above their neighbours, where there are many such.

    Returns their indexes, the share of each that is in excess of its neighbours' mean, and the
    distance from each to the nearest heap of comparable excess. A value with no such heap is a
    point mass, and so is the lowest or highest value.
    """
    # A neighbour is the next value, or all that would round to the next step if they weigh more.
    inner = 1 + np.flatnonzero(weights[1:-1] > np.maximum(weights[:-2], weights[2:]))
    limits = values[inner] + step * np.c_[[-1.499, -0.499, 0.499, 1.499]]
    windows = np.diff(np.r_[0.0, np.cumsum(weights)][np.searchsorted(values, limits)], axis=0)
    sides = np.maximum(windows[::2], [weights[inner - 1], weights[inner + 1]])
    high = weights[inner] - sides.max(axis=0) > _HEAP_ERRORS * np.sqrt(squares[inner])
    heaps, excess = inner[high], (weights[inner] - sides.mean(axis=0))[high]
    spacings = np.full(len(heaps), np.inf)
    for lag in range(1, _HEAPS_COMPARED + 1):
        distances = values[heaps[lag:]] - values[heaps[:-lag]]
        for own, other in (np.s_[lag:], np.s_[:-lag]), (np.s_[:-lag], np.s_[lag:]):
            alike = excess[other] >= _COMPARABLE * excess[own]
            spacings[own] = np.minimum(spacings[own], np.where(alike, distances, np.inf))
    found = np.isfinite(spacings) & (len(heaps) >= _FEWEST_HEAPS)
    return heaps[found], (excess / weights[heaps])[found], spacings[found]


def _overlaps(
    lows: Floats, highs: Floats, values: Floats, sources: Ints, reaches: Floats
) -> tuple[Ints, Ints, Floats]:
    """Share out the interval within reach of each source's value among the cells that it meets.

    Returns, for each such pair, the position in `sources`, the cell, and the share.
    """
    starts, stops = values[sources] - reaches, values[sources] + reaches
    first = np.minimum(np.searchsorted(highs, starts), sources)
    sizes = np.maximum(np.searchsorted(lows, stops), sources + 1) - first
    source = np.repeat(np.arange(len(sources)), sizes)
    cell = np.arange(len(source)) + (first + sizes - np.cumsum(sizes))[source]
    lengths = np.minimum(highs[cell], stops[source]) - np.maximum(lows[cell], starts[source])
    # The digits dropped depend on the units. A cell too narrow to measure keeps a little.
    shares = np.round(lengths / (2 * reaches[source]), 7) + 1e-12 * (cell == sources[source])
    return source, cell, shares / np.bincount(source, shares)[source]
