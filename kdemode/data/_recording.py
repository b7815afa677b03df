"""How a column was recorded: the step it was rounded to, its heaps, and its point masses."""

from dataclasses import dataclass

import numpy as np

from kdemode._typing import Bools, Floats, Ints
from kdemode.data._column import Column
from kdemode.data._heaps import Heaps, find_heaps
from kdemode.data._kernels import Kernel
from kdemode.data._weights import weighted_quantile

# Chosen, and checked on the tables of `simulations datasets`:
_HEAVY_COUNT, _HEAVY_SHARE = 5, 0.05  # a value this common is part of the distribution's shape
_SPIKE_RATIO = 4.0  # counts in this ratio are not those of neighbours on one rounding lattice
_PILE_COUNT, _PILE_NEIGHBOURS = 8, 5  # a pile has so many rows, and dwarfs so many values each side
_FEW_VALUES, _NEARLY_ALL = 3, 0.95  # so few values with this share make a column discrete
_HEAPED_SHARE = 0.25  # with this much of a column in heaps, their spacing is its step
# An uneven lattice has so many values of `_HEAVY_COUNT` rows, which hold this share of the column.
_LATTICE_VALUES, _LATTICE_SHARE = 15, 0.5
_WIDE_GAPS, _UNEVEN = 0.8, 1.2  # this quantile of their gaps is so many times the step, or more
_OVER_GAPS = 0.75  # the kernel's least deviation there, in those wide gaps
_TIED = 1.25  # a column with so many rows for each distinct value has been rounded
_PROBES = 1001  # quantiles at which the step is measured
_PROBED_LEVELS = (np.arange(_PROBES) + 0.5) / _PROBES

# Derived, in steps between heaps. The Gaussian leaves 0.2% of their ripple, and the Epanechnikov
# kernel's Fourier transform has a zero at their frequency.
_OVER_HEAPS, _COMPACT_OVER_HEAPS = 0.6, 1.23


@dataclass(frozen=True)
class Recording:
    """What one column's ties say of how its values were recorded.

    Attributes
    ----------
    step : float
        The typical gap between distinct values, spikes aside.
    rounding : float
        The widest step to which many values were rounded, or 0.
    uneven : float
        The width of the wider gaps, if tied values are unevenly spaced, or else 0.
    point_masses, spikes : array
        The values that a share of the population takes exactly; and the common ones among them.
    heaps : Heaps
    discrete : bool
        Whether the column takes so few values that there is nothing to smooth.
    """

    step: float
    rounding: float
    uneven: float
    point_masses: Floats
    spikes: Floats
    heaps: Heaps
    discrete: bool

    @classmethod
    def of(cls, column: Column) -> "Recording":
        none = np.empty(0)
        if not column.tied:
            return cls(_step(column) if column.range else 0.0, 0.0, 0.0, none, none, Heaps(), False)
        step, spikes, piles, heaps, discrete = _read_ties(column)
        rest = _without(column, spikes)
        uneven, tied = _uneven_step(rest, step), rest.count >= _TIED * len(rest.values)
        rounding = max(step, uneven) if tied and not discrete else 0.0
        rounding = max(heaps.step, step) if heaps.step else rounding
        masses = column.values[column.counts > 1] if discrete else np.r_[spikes, piles]
        return cls(step, rounding, uneven, masses, spikes, heaps, discrete)

    def rest(self, column: Column) -> Column:
        """The column without its spikes."""
        return _without(column, self.spikes)

    def heap_bandwidth(self, kernel: Kernel) -> float:
        """The least bandwidth that smooths over the heaps, or 0 if there are none."""
        return (_COMPACT_OVER_HEAPS if kernel.compact else _OVER_HEAPS) * self.heaps.step

    def least_bandwidth(self, kernel: Kernel) -> float:
        """The least that smooths over the heaps, and over the gaps of an uneven lattice."""
        return max(self.heap_bandwidth(kernel), _OVER_GAPS * self.uneven / kernel.deviation)


def _without(column: Column, values: Floats) -> Column:
    if not values.size:
        return column
    kept = ~np.isin(column.values, values)
    return Column(column.values[kept], column.weights[kept], column.counts[kept])


def _read_ties(column: Column) -> tuple[float, Floats, Floats, Heaps, bool]:
    values, counts = column.values, column.counts
    total, none = column.count, np.empty(0)
    if len(values) <= _FEW_VALUES:
        return float(np.diff(values).min()), none, none, Heaps(), True
    if counts.max() < _HEAVY_COUNT:
        return _step(column), none, none, Heaps(), False
    heaps = find_heaps(column)
    # A histogram's bars narrow as n ** (-1/3), so an ever smaller spike stands out of them.
    share = min(_HEAVY_SHARE, 0.5 * total ** (-1 / 3))
    common = np.flatnonzero(counts >= max(_HEAVY_COUNT, share * total))
    spikes = np.setdiff1d(_dwarfing(counts, common, 1), heaps.places)
    piles = _dwarfing(counts, np.flatnonzero(counts >= _PILE_COUNT), _PILE_NEIGHBOURS)
    piles = np.setdiff1d(piles, np.r_[spikes, heaps.places])
    if not common.size:
        return _step(column), none, values[piles], heaps, False

    heavy = np.flatnonzero(is_heavy(counts))
    gap = float(np.diff(values[heavy]).min(initial=np.inf))
    few = 1 < len(heavy) <= _FEW_VALUES and counts[heavy].sum() >= _NEARLY_ALL * total
    if few and not np.isin(heavy, spikes).all():
        return gap, none, none, Heaps(), True
    step = min(_step(_without(column, values[spikes])), gap)
    return step, values[spikes], values[piles], heaps, False


def _dwarfing(counts: Floats, places: Ints, reach: int) -> Ints:
    """Those of `places` that have far more rows than any of `reach` values on either side."""
    offsets = np.r_[0:reach, reach + 1 : 2 * reach + 1]
    beside = np.pad(counts, reach)[places[:, None] + offsets].max(axis=1)
    return places[counts[places] > _SPIKE_RATIO * beside]


def _uneven_step(column: Column, step: float) -> float:
    """Inches turned into whole centimetres are uneven, and so are adjusted income brackets."""
    values, counts = column.values, column.counts
    common = counts[counts >= _HEAVY_COUNT]
    if len(common) < _LATTICE_VALUES or common.sum() < _LATTICE_SHARE * counts.sum():
        return 0.0
    wide = weighted_quantile(np.diff(values), np.minimum(counts[1:], counts[:-1]), _WIDE_GAPS)
    return wide if wide > _UNEVEN * step else 0.0


def is_heavy(counts: Floats) -> Bools:
    return counts >= max(_HEAVY_COUNT, _HEAVY_SHARE * counts.sum())


def _step(column: Column) -> float:
    """The median distance from an observation to the nearest value about as common as its own.

    Rarer values are passed over, so entries with one more decimal do not hide the step.
    """
    values, counts = column.values, column.counts
    probes = column.places(_PROBED_LEVELS * column.total)
    distances = _to_nearest_other(values, probes)
    if not column.tied or counts[probes].max() <= _SPIKE_RATIO:
        return float(np.partition(distances, _PROBES // 2)[_PROBES // 2])
    at, needed = values[probes], np.maximum(np.ceil(counts[probes] / _SPIKE_RATIO), 1)
    for least in np.unique(needed[needed > 1]):
        values, counts = values[counts >= least], counts[counts >= least]
        if len(values) > 1:
            own = needed == least
            distances[own] = _to_nearest_other(values, values.searchsorted(at[own]))
    heaped = distances[needed > 1]
    enough = len(heaped) >= _HEAPED_SHARE * _PROBES and len(values) > _FEW_VALUES
    return float(max(np.median(distances), np.median(heaped) if enough else 0.0))


def _to_nearest_other(values: Floats, places: Ints) -> Floats:
    """The distance from the sorted `values` at these places to their nearer neighbours."""
    if len(values) <= len(places):
        gaps = np.concatenate([[np.inf], values[1:] - values[:-1], [np.inf]])
        return np.minimum(gaps[:-1], gaps[1:])[places]
    below, above = (np.abs(values.take(places + k, mode="clip") - values[places]) for k in (-1, 1))
    return np.minimum(np.where(below > 0, below, np.inf), np.where(above > 0, above, np.inf))
