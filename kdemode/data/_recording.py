"""How a column was recorded. A value is either exact, or stands for an interval.

An exact value that many rows share is a *point mass*. Any other tie comes from rounding: of all
the rows to one *step*, or of some of them to a wider spacing, which makes *heaps*.
"""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from kdemode._typing import Bools, Floats, Ints
from kdemode.data._column import Column
from kdemode.data._heaps import DWARFS, find_heaps
from kdemode.data._kernels import Kernel
from kdemode.data._ripple import Ripple
from kdemode.data._weights import weighted_quantile

# Chosen, and checked on the tables of `simulations datasets`:
_MANY_ROWS = 5  # a value with fewer says nothing of the recording
_COMMON = 0.05  # a value with this share of the rows is part of the distribution's shape
_RATING = 11  # a column with no more values is a scale, on which one that stands out is no heap
_LATTICE = 15  # an uneven lattice has at least 15 values of many rows
_TIED = 1.25  # a column with 1.25 rows for each distinct value has been rounded
_WIDE_GAPS = 0.8  # the quantile of the gaps that is an uneven lattice's rounding
_PROBES = 1001  # quantiles at which the step is measured
_PROBED_LEVELS = (np.arange(_PROBES) + 0.5) / _PROBES

_none = partial(np.empty, 0)


@dataclass(frozen=True)
class Recording:
    """What one column's ties say of how its values were recorded, in the data's units.

    Attributes
    ----------
    step : float
        The typical gap between neighbouring values.
    rounding : float
        The width of the widest intervals that many values stand for, or 0 if all are exact.
    least : float
        The least bandwidth of a Gaussian kernel: see `least_bandwidth`.
    point_masses, spikes : array
        The exact values that a share of the population takes; and the common ones among them.
    heaped : bool
        Whether some rows were rounded more coarsely than the rest, to `rounding`.
    heaps, spacings, excess : (k,) arrays
        Each heap, the distance to its like, and the share of its rows that were rounded to it.
    discrete : bool
        Whether two or three values hold nearly all the rows. Each is then a point mass.
    countable : bool
        Whether ten values hold most of them, as with ratings and small counts.
    """

    step: float
    rounding: float
    least: float
    point_masses: Floats = field(default_factory=_none)
    spikes: Floats = field(default_factory=_none)
    period: float = 0.0
    heaped: bool = False
    heaps: Floats = field(default_factory=_none)
    spacings: Floats = field(default_factory=_none)
    excess: Floats = field(default_factory=_none)
    discrete: bool = False
    countable: bool = False

    @classmethod
    def of(cls, column: Column) -> "Recording":
        if not column.tied:
            step = typical_gap(column) if column.range else 0.0
            return cls(step, 0.0, step / 2, countable=not step)
        counts, total = column.counts, column.count
        countable = len(counts) <= min(60, total / _MANY_ROWS)
        countable = countable and np.sort(counts)[-10:].sum() >= 0.9 * total
        return replace(_discrete(column) or _rounded(column), countable=bool(countable))

    def least_bandwidth(self, kernel: Kernel) -> float:
        """The least at which the recording makes no peaks of its own.

        Derived: two equal Gaussians a step apart merge at half a step, and a compact kernel reaches
        its neighbour at one. Heaps need the bandwidth that `find_ripple` gives; or a compact
        kernel of 1.23 spacings, whose Fourier transform is 0 at their frequency. The values of a
        discrete column stay apart, at 0.15 and at 0.45 steps.
        """
        if kernel.compact:
            return max(2 * self.least, 0.45 * self.step, 1.23 * self.rounding * self.heaped)
        return self.least

    @property
    def smooth(self) -> float:
        """A Gaussian bandwidth at which the rounding hardly moves a peak, or 0 if there is none.

        Derived: at 0.6 steps the ripple of a lattice is 0.2%, a ninth of that at half a step.
        """
        return 1.2 * max(self.least, self.step / 2) if self.rounding else 0.0

    def cells(self, column: Column) -> tuple[Ints, Floats, Floats]:
        """The intervals that tied rows stand for: each one's value, share of its rows, and width.

        A heap's excess reaches to the next heap on either side. A point mass is given a step.
        """
        values, heaps = column.values, column.nearest(self.heaps)
        shares, tied = np.ones(len(values)), np.flatnonzero(column.counts > 1)
        shares[heaps] -= self.excess
        widths = np.where(np.isin(values, self.point_masses), self.step, self.width)
        reaches = np.maximum(self.spacings, self.width)
        return (
            np.r_[tied, heaps],
            np.r_[shares[tied], self.excess],
            np.r_[widths[tied], 2 * reaches],
        )

    @property
    def width(self) -> float:
        return max(self.step, self.rounding, self.period)

    def in_logs(self, column: Column) -> "Recording":
        """The same for this `column` of the values' logs, where the least have the widest gaps."""
        masses, spikes = np.log(self.point_masses), np.log(self.spikes)
        if self.discrete or not column.tied:
            return Recording.of(column)
        step = typical_gap(rest := column.without(spikes))
        rounding, least = _lattice(rest, step)
        if self.period:
            low = np.exp(weighted_quantile(rest.values, rest.counts, 1 - _WIDE_GAPS))
            rounding, least = max(rounding, self.rounding / low), max(least, self.least / low)
        return Recording(step, rounding, least, masses, spikes, heaped=self.heaped)


def is_common(counts: Floats) -> Bools:
    return counts >= max(_MANY_ROWS, _COMMON * counts.sum())


def _discrete(column: Column) -> Recording | None:
    """If the rows outside the three commonest values are too few to be a common one.

    As their share rises to that, so does the least bandwidth to a rounded column's.
    """
    values, counts = column.values, column.counts
    common = np.flatnonzero(is_common(counts) | (len(values) <= 3))
    others = 1 - counts[common].sum() / column.count
    if others > _COMMON or not 1 < len(common) <= 3:
        return None
    if len(values) > 3 and _dwarfing(counts, common, 1).size == len(common):  # as zeros and a cap
        return None
    step = float(np.diff(values[common]).min())
    least = step * float(np.interp(others, [0.0, _COMMON], [0.15, 0.5]))
    # A value between two rarer ones, a step away, may be the top of a coarsely rounded peak.
    beside = values[counts.argmax()] + np.array([-step, step])
    rounded = np.allclose(values[column.nearest(beside)] - beside, 0.0, atol=step / 2.01)
    return Recording(step, step * rounded, least, values[counts > 1], discrete=True)


def _rounded(column: Column) -> Recording:
    values, counts, total = column.values, column.counts, column.count
    if counts.max() < _MANY_ROWS:
        step = typical_gap(column)
        return Recording(step, *_lattice(column, step))

    # A point mass has 4 times the rows of its neighbours. If it is rare it needs 8 rows and five
    # neighbours on each side. A histogram's bars narrow as n ** (-1/3), and so does "rare".
    many = max(_MANY_ROWS, total * min(_COMMON, 0.5 * total ** (-1 / 3)))
    spikes = _dwarfing(counts, np.flatnonzero(counts >= many), 1)
    masses = np.union1d(spikes, _dwarfing(counts, np.flatnonzero(counts >= 8), 5))
    heaps, spacings, ripple = masses[:0], _none(), Ripple()
    if len(values) > _RATING or (len(values) > 7 and not is_common(counts)[[0, -1]].any()):
        heaps, spacings, ripple = find_heaps(column, masses)
    if not ripple.period:  # then only rare ones, as in a tail, are heaps, and only three or more
        many_heaps = np.isin(np.setdiff1d(masses, spikes), heaps).sum() >= 3
        kept = ~np.isin(heaps, spikes if many_heaps else masses)
        heaps, spacings = heaps[kept], spacings[kept]
    spikes, masses = np.setdiff1d(spikes, heaps), np.setdiff1d(masses, heaps)

    rest = column.without(values[spikes])  # two values or more, as no spikes are adjacent
    step = min(typical_gap(rest), np.diff(values[is_common(counts)]).min(initial=np.inf))
    rounding, least = _lattice(rest, step)
    heaped = ripple.heaped and heaps.size > 0
    return Recording(
        float(step),
        float(max(rounding, ripple.period * heaped)),
        max(least, ripple.bandwidth),
        values[masses],
        values[spikes],
        float(ripple.period),
        heaped,
        values[heaps],
        spacings,
        np.maximum(1 - _highest_beside(counts, heaps, 1) / counts[heaps], 0.0),
    )


def _lattice(column: Column, step: float) -> tuple[float, float]:
    """The rounding of a column with no spikes, or 0, and the least bandwidth that its gaps need.

    Adjusted income brackets are unevenly spaced, and so are the logs of rounded values. Their
    rounding is their wider gaps, whose ripple has no one period and so needs 0.75 of them.
    """
    counts, filled = column.counts, column.counts[column.counts >= _MANY_ROWS]
    if len(filled) >= _LATTICE and filled.sum() >= column.count / 2:
        pairs = np.minimum(counts[1:], counts[:-1])
        if (wide := weighted_quantile(np.diff(column.values), pairs, _WIDE_GAPS)) > 1.2 * step:
            return wide, 0.75 * wide
    return step * (column.count >= _TIED * len(counts)), step / 2


def _dwarfing(counts: Floats, places: Ints, reach: int) -> Ints:
    """Those of `places` that have far more rows than any of `reach` values on either side."""
    return places[counts[places] > DWARFS * _highest_beside(counts, places, reach)]


def _highest_beside(counts: Floats, places: Ints, reach: int) -> Floats:
    offsets = np.r_[0:reach, reach + 1 : 2 * reach + 1]
    return np.asarray(np.pad(counts, reach)[places[:, None] + offsets].max(axis=1))


def typical_gap(column: Column) -> float:
    """The median distance from an observation to the nearest value about as common as its own.

    Rarer values are passed over, so entries with one more decimal do not hide the step.
    """
    values, counts = column.values, column.counts
    probes = column.places(_PROBED_LEVELS * column.total)
    distances = _to_nearest_other(values, probes)
    if not column.tied or counts[probes].max() <= DWARFS:
        return float(np.partition(distances, _PROBES // 2)[_PROBES // 2])
    at, needed = values[probes], np.maximum(np.ceil(counts[probes] / DWARFS), 1)
    for least in np.unique(needed[needed > 1]):
        values, counts = values[counts >= least], counts[counts >= least]
        if len(values) > 1:
            own = needed == least
            distances[own] = _to_nearest_other(values, values.searchsorted(at[own]))
    heaped = distances[needed > 1]
    enough = len(heaped) >= _PROBES / DWARFS and len(values) > 3
    return float(max(np.median(distances), np.median(heaped) if enough else 0.0))


def _to_nearest_other(values: Floats, places: Ints) -> Floats:
    """The distance from the sorted `values` at these places to their nearer neighbours."""
    if len(values) <= len(places):
        gaps = np.concatenate([[np.inf], values[1:] - values[:-1], [np.inf]])
        return np.minimum(gaps[:-1], gaps[1:])[places]
    below, above = (np.abs(values.take(places + k, mode="clip") - values[places]) for k in (-1, 1))
    return np.minimum(np.where(below > 0, below, np.inf), np.where(above > 0, above, np.inf))
