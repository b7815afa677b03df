"""Tell heaps from point masses. Both are single values with more rows than their neighbours.

If a share of the rows was rounded to a spacing d, every multiple of d has an excess in the same
proportion to the other rows within d / 2 of it. So a value is a *heap* if, at some distance d, a
*partner* has such an excess, and that on its other side is not missing. A point mass has no partner.
"""

import numpy as np

from kdemode._typing import Floats, Ints
from kdemode.data._column import Column
from kdemode.data._ripple import WIDEST_PERIOD, Ripple, find_ripple
from kdemode.data._weights import weighted_quantile

DWARFS = 4.0  # chosen: counts in this ratio are not those of neighbours on one lattice
_ERRORS = 2.0  # chosen: the standard errors that make an excess a candidate, or two of them unlike
_ALIKE = 1.5  # tuned on years of schooling: the greatest ratio of two partners' proportions
_TOWERING = 6.0  # derived: a normal peak's two largest heaps, 2 sd apart, differ by up to 4.3 times
_MOST_CANDIDATES = 300  # chosen for time


def find_heaps(column: Column, dwarfing: Ints) -> tuple[Ints, Floats, Ripple]:
    """The heaps' places and spacings; and the ripple of all that repeats among the counts.

    The values at the places `dwarfing` are either heaps or point masses.
    """
    values, counts, rest = column.values, column.counts, column.without(column.values[dwarfing])
    ranks = (rest.counts.cumsum() - rest.counts / 2) / rest.count
    spread = float(np.ptp(np.interp([0.25, 0.75], ranks, rest.values))) / 1.349
    gap = weighted_quantile(np.diff(values), np.minimum(counts[1:], counts[:-1]), 0.25)
    excess = _excess(counts, spread / gap)
    excess[dwarfing] = np.maximum(excess, counts - counts / DWARFS)[dwarfing]
    candidates, spacings = _spacings(column, excess.clip(min=0.0), WIDEST_PERIOD * spread)
    heaps, spacings = candidates[spacings < np.inf], spacings[spacings < np.inf]

    # If none has a partner, each excess is part of the density. A point mass is no part of a ripple.
    # Nor is what the largest heap has over the next, since it does not repeat.
    excess[np.setdiff1d(candidates, dwarfing)] *= heaps.size > 0
    repeated = excess.copy()
    repeated[np.setdiff1d(dwarfing, heaps)] = 0.0
    repeated = repeated.clip(max=np.sort(repeated)[-2])
    plain = np.intersect1d(heaps, dwarfing)
    ripple = find_ripple(values, counts - excess, repeated, plain, spread, gap)
    if ripple.period and heaps.size:  # exactly, if the largest heap has another about as far off
        ways = np.abs(values[heaps] - values[heaps[excess[heaps].argmax()]])
        sizes = excess[heaps] * (np.abs(ways / ripple.period - 1) < 0.25)
        ripple = ripple._replace(period=float(ways[sizes.argmax()])) if sizes.any() else ripple
    return heaps, spacings, ripple


def _excess(counts: Floats, steps: float) -> Floats:
    """By how much each count is above what its two neighbours predict, or else 0.

    The prediction is exact for a normal peak whose deviation is this many `steps`. Where single
    values stand below the rest instead, as after °F are converted to °C, the excess is negative.
    The choice is the one that leaves the smaller second differences.
    """
    beside = np.pad(np.sqrt(counts), 1, mode="reflect")
    excess = counts - beside[:-2] * beside[2:] * np.exp(0.5 / max(steps, 1.0) ** 2)
    above, below = np.maximum(excess, 0.0), np.minimum(excess, 0.0)
    below[[0, -1]] = 0.0
    roughness = [np.abs(np.diff(counts - each, 2)).sum() for each in (above, below)]
    return above if roughness[0] <= roughness[1] else below


def _spacings(column: Column, excess: Floats, widest: float) -> tuple[Ints, Floats]:
    """The places of the significant `excess`, and each one's distance to its nearest partner.

    That is infinite where there is none within the `widest` spacing. A value at either end may be
    a limit of the scale, so it is a partner only where the other side has an excess too.
    """
    values, rest = column.values, column.counts - excess
    # Of a Poisson count less the mean of two others, the variance is 1.5 times the mean.
    places = np.flatnonzero(excess**2 > _ERRORS**2 * 1.5 * (rest + excess / 2))
    places = np.sort(places[np.argsort(-excess[places], kind="stable")[:_MOST_CANDIDATES]])
    at, own = values[places, None], excess[places, None]
    ways = at.T - at

    def within(amounts: Floats, centres: Floats) -> Floats:
        below, halves = np.r_[0.0, np.cumsum(amounts)], 0.499 * np.abs(ways)
        low, high = (below[values.searchsorted(centres + side * halves)] for side in (-1, 1))
        return np.asarray(high - low + 0.5)

    around, opposite, mirrored = (
        within(rest, at),
        within(rest, at - ways),
        within(excess, at - ways),
    )
    log_odds, variances = np.log(own / around), 1 / own + 1 / around
    alike = (
        np.abs(log_odds - log_odds.T) <= np.log(_ALIKE) + _ERRORS * (variances + variances.T) ** 0.5
    )
    due = own / around * opposite / _ALIKE
    continued = mirrored >= due - _ERRORS * np.sqrt(due + due**2 / around) - own / 20
    alike &= continued & continued.T
    alike &= (ways != 0) & (np.abs(ways) <= widest) & (own < _TOWERING * own.T)
    alike &= ((places > 0) & (places < len(values) - 1)) | (own < _TOWERING * mirrored)
    return places, np.where(alike, np.abs(ways), np.inf).min(axis=1, initial=np.inf)
