"""The ripple that heaps, or a conversion between units, leave in a kernel estimate.

Rounding a share of the rows to tens puts a peak in the sample's characteristic function at the
frequency w = 2 pi / 10, and so does any pattern that repeats among the recorded values. A peak of
height a makes a Gaussian estimate of bandwidth h ripple by ``2 a exp(-u² / 2)`` of its height,
where u = w h.

Evenly spaced modes of the population put a peak there too. But they are several values wide, so
theirs is *real*: half of it remains when each value's excess over its neighbours is taken away.
"""

from typing import NamedTuple

import numpy as np

from kdemode._typing import Floats, Ints
from kdemode.data._kernels import DERIVATIVE_ROUGHNESS

# Tuned on the sweep of `simulations modes` and the tables of `simulations datasets`:
_TOP = 1 / 3  # rows count in full where the density is this share of its highest, and less below
_ERRORS = 3.5  # a peak's height in standard errors. Noise reaches it with a chance of 5e-6
_FURTHER_ERRORS = 2.5  # the same for the other peaks, once one has shown a pattern
_LEAST_ERROR = 0.005  # so that however many the rows, a peak under 2% is no ripple
_MOVE = 0.5  # the ripple that is left may move the mode by this many standard errors

WIDEST_PERIOD = 3.0  # chosen, in spreads of the column: values further apart are not rounded ones


class Ripple(NamedTuple):
    """The least Gaussian bandwidth that smooths over a ripple; and its period.

    It is `heaped` if it comes from an excess of rows, and not from their lack or from the gaps.
    """

    bandwidth: float = 0.0
    period: float = 0.0
    heaped: bool = False


def find_ripple(
    values: Floats, rest: Floats, excess: Floats, plain: Ints, spread: float, gap: float
) -> Ripple:
    """The one that needs the widest kernel, where each value's count is `rest` plus `excess`.

    The heaps at the places `plain` dwarf their neighbours. `gap` is the usual one between values.
    """
    counts = rest + excess
    near = np.ptp([np.interp(values + s * spread, values, rest.cumsum()) for s in (-0.5, 0.5)], 0)
    taper = np.minimum(near / (_TOP * near.max()), 1.0)
    # The shortest period is 2 gaps, or 1/64 of the spread. A length of 40 spreads puts about 12
    # frequencies on each peak.
    cell = max(2 * gap, spread / 64) / 16
    size = 2 ** int(np.ceil(np.log2(max(40 * spread / cell, 64))))

    def transform(places: Floats, amounts: Floats) -> Floats:
        cells = (np.rint((places - values[counts.argmax()]) / cell) % size).astype(np.int64)
        return np.fft.rfft(np.bincount(cells, amounts, size))[: size // 16 + 2]

    unconverted, rows = _before_conversion(values, counts), taper @ counts
    whole, smooth = transform(values, taper * counts), transform(unconverted, taper * rest)
    pattern, whole, smooth = np.abs(whole - smooth) / rows, whole / rows, smooth / smooth[0]
    peaks = 1 + np.flatnonzero((pattern[1:-1] > pattern[:-2]) & (pattern[1:-1] >= pattern[2:]))
    heights, periods = np.minimum(np.abs(whole), pattern)[peaks], size * cell / peaks
    real = (smooth[peaks] * whole[peaks].conj()).real >= np.abs(whole[peaks]) ** 2 / 2
    heights *= ~real & (periods <= WIDEST_PERIOD * spread)
    # If the excess repeats best at the period of real peaks, then it is just their tips.
    if not heights.any() or real[pattern[peaks].argmax()]:
        return Ripple()

    # A conversion is no chance; nor are plain heaps that are evenly spaced and are most of the excess.
    error, amounts = max(np.sqrt(taper**2 @ counts) / rows, _LEAST_ERROR), (taper * excess)[plain]
    even = np.abs(transform(values[plain], amounts)[peaks]).max() > 0.9 * amounts.sum()
    even &= amounts.sum() > max(1.2 * amounts.max(initial=0), taper @ np.abs(excess) / 2)
    certain = even or unconverted is not values
    # Copies of rows raise the noise, which the rest shows beyond its main lobe at about half its
    # variance. |transform|² is exponential, of median ln 2. Only a clear rise counts.
    first = int(4 / spread * size * cell / (2 * np.pi))
    band = slice(first, first // 2 + size // 32) if spread > 5 * gap else slice(size // 32, None)
    noise = np.sqrt(2 * max(np.median(np.abs(smooth[band]) ** 2) / np.log(2) - error**2, 0.0))
    if heights.max() <= (error if certain else _ERRORS * max(error, noise)):
        return Ripple()
    found = heights >= min(_FURTHER_ERRORS * error, heights.max() / 2)

    # Solve 2 a u exp(-u² / 2) = _MOVE sqrt(R(K') / (n f h)): the slopes of the ripple and of noise.
    heights, periods, u = heights[found], periods[found], np.full(found.sum(), np.pi)
    density = near.max() / spread * counts.sum() / rest.sum()
    for _ in range(3):
        slopes = _MOVE * np.sqrt(DERIVATIVE_ROUGHNESS * 2 * np.pi / (density * u * periods))
        u = np.sqrt(np.maximum(2 * np.log(2 * heights * u / slopes), 1.0))
    k = np.argmax(u * periods)
    # Above a height of 0.9 the heaps are the lattice, and the rest a few more precise entries.
    heaped = heights.max() < 0.9 and excess.sum() > 0 and unconverted is values
    return Ripple(float(u[k] * periods[k] / (2 * np.pi)), float(periods[k]), bool(heaped))


def _before_conversion(values: Floats, counts: Floats) -> Floats:
    """The values evenly spaced, if they were a lattice that was rounded again in finer units.

    Then the gaps have two lengths, which differ by that unit, and every value is within half a unit
    of a line. This is judged on the run of values with 5 rows or more around the commonest. The
    values that it skips would have had 15 rows, which chance leaves out once in 3 million times.
    """
    runs = np.cumsum(counts < 5)
    run = np.flatnonzero((runs == runs[counts.argmax()]) & (counts >= 5))
    gaps = np.diff(values[run])
    if len(run) < 6 or not 1e-3 < (unit := np.ptp(gaps)) / gaps.min() < 1.001:
        return values
    units, steps = (values[run] - values[run[0]]) / unit, np.arange(len(run))
    moves = np.polyval(np.polyfit(steps, units, 1), steps) - units
    skipped = np.minimum(counts[run[1:]], counts[run[:-1]]) @ (gaps > gaps.min() + unit / 2)
    if skipped < 15 or np.abs(units - np.rint(units)).max() > 0.01 or np.ptp(moves) > 1.2:
        return values
    return values + np.bincount(run, unit * moves, len(values))
