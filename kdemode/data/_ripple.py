"""The ripple that heaps, or a conversion between units, leave in a kernel estimate.

Rounding a share of the rows to tens puts a peak in the sample's characteristic function at the
frequency w = 2 pi / 10, and so does any pattern that repeats among the recorded values. A peak of
height a makes a Gaussian estimate of bandwidth h ripple by ``2 a exp(-u² / 2)`` of its height,
where u = w h. That holds where the peak is wider than the kernel; in a narrower one, more is left.

Evenly spaced modes of the population put a peak there too. But they are several values wide, so
theirs is *real*: half of it remains when each value's excess over its neighbours is taken away.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from kdemode._typing import Bools, Floats, Ints
from kdemode.data._kernels import DERIVATIVE_ROUGHNESS
from kdemode.data._steps import MANY_ROWS

# Tuned on the sweep of `simulations modes` and the tables of `simulations datasets`:
_TOP = 1 / 3  # rows count in full where the density is this share of its highest, and less below
_ERRORS = 3.5  # a peak's height in standard errors. Noise reaches it with a chance of 5e-6
_FURTHER_ERRORS = 2.5  # the same for the other peaks, once one has shown a pattern
_LEAST_ERROR = 0.005  # so that however many the rows, a peak under 2% is no ripple
_EVEN = 0.8  # heaps are evenly spaced if their transform reaches this share of their sum
_MOVE = 0.25  # the ripple that is left may move the mode by this many standard errors

WIDEST_PERIOD = 3.0  # chosen, in spreads of the column: values further apart are not rounded ones


class Ripple(NamedTuple):
    """The least Gaussian bandwidth that smooths over a ripple; and its period.

    It is `heaped` if it comes from an excess of rows, and not from their lack or from the gaps.
    """

    bandwidth: float = 0.0
    period: float = 0.0
    heaped: bool = False


class Excess(NamedTuple):
    """Each value's count is its `usual` one plus its `amounts`.

    The amounts at the places `candidates` are significant. The largest heap is a `spacing` from its
    partner, and the heaps are `plain` if two of them dwarf their neighbours.
    """

    usual: Floats
    amounts: Floats
    candidates: Ints
    spacing: float
    plain: bool


def is_significant(excess: Floats, usual: Floats) -> Bools:
    """At 2 standard errors. A Poisson count less the mean of two others has 1.5 of its variance."""
    return excess**2 > 4 * 1.5 * (usual + excess / 2)


def find_ripple(values: Floats, parts: Excess, spread: float, gap: float) -> Ripple:
    """The one that needs the widest kernel. `gap` is the usual one between values."""
    rest, excess = parts.usual, parts.amounts
    counts = rest + excess
    unconverted = _before_conversion(values, counts)
    # Most columns end here, since a ripple's significant excess is at least 1.5 standard errors.
    significant = np.abs(excess) @ is_significant(excess, rest)
    if unconverted is values and not parts.plain and significant < 1.5 * np.sqrt(counts.sum()):
        return Ripple()
    below = rest.cumsum() - rest / 2
    near = np.interp(values + spread / 2, values, below) - np.interp(
        values - spread / 2, values, below
    )
    taper = np.minimum(near / (_TOP * near.max()), 1.0)
    # The shortest period is 2 gaps, or 1/64 of the spread. A length of 40 spreads puts about 12
    # frequencies on each peak.
    cell = max(2 * gap, spread / 64) / 16
    size = 2 ** int(np.ceil(np.log2(max(40 * spread / cell, 64))))

    def transform(places: Floats, amounts: Floats) -> NDArray[np.complex128]:
        cells = (np.rint((places - values[counts.argmax()]) / cell) % size).astype(np.int64)
        return np.fft.rfft(np.bincount(cells, amounts, size))[: size // 16 + 2]

    rows = taper @ counts
    whole, smooth = transform(values, taper * counts), transform(unconverted, taper * rest)
    # What the largest excess has over the next does not repeat, and so shows no pattern.
    surplus = (excess - np.sort(excess)[-2]).clip(min=0.0)
    pattern = np.abs(whole - smooth - transform(values, taper * surplus)) / rows
    whole, smooth = whole / rows, smooth / smooth[0]
    reach = max(int(size * cell / (2 * np.pi * spread)), 1)  # a peak's half-width, 1 / spread
    peaks = np.flatnonzero(pattern == maximum_filter1d(pattern, 2 * reach + 1, mode="nearest"))
    peaks = peaks[size * cell <= WIDEST_PERIOD * spread * peaks]
    periods, whole = size * cell / peaks, whole[peaks]
    real = (smooth[peaks] * whole.conj()).real >= np.abs(whole) ** 2 / 2
    heights = np.minimum(np.abs(whole), pattern[peaks]) * ~real
    amounts = (taper * (excess - surplus))[parts.candidates]
    in_step = np.abs(transform(values[parts.candidates], amounts)[peaks]) / (amounts.sum() or 1.0)
    even = (in_step > _EVEN) & (np.abs(periods - parts.spacing) < parts.spacing / 4)
    # The excess is just the tips of real peaks if it repeats best at their period. They differ from
    # a skewed density, whose transform falls slowly, by a rise towards their frequency.
    tips = real & (np.abs(smooth[peaks]) > np.abs(smooth[peaks - reach]))
    if not heights.any() or (tips & (even | (pattern[peaks] > heights.max()))).any():
        return Ripple()

    # Copies of rows raise the noise, which the rest shows beyond its main lobe at about half its
    # variance. |transform|² is exponential, of median ln 2. Only a clear rise counts.
    error = max(np.sqrt(taper**2 @ counts) / rows, _LEAST_ERROR)
    band = slice(4 * reach, 2 * reach + size // 32) if spread > 5 * gap else slice(size // 32, None)
    inflation = 2 * (np.median(np.abs(smooth[band]) ** 2) / np.log(2) / error**2 - 1)
    if (
        in_step.max() > 0.5
    ):  # the rest may hold finer heaps, so ask the outermost values' counts too
        tails = rest[: len(rest) // 10 + 2], rest[-len(rest) // 10 - 1 :]
        inflation = min(inflation, *(tail @ tail / tail.sum() for tail in tails))
    # Chance makes neither a conversion, nor plain heaps that are evenly spaced.
    certain = (even.any() and parts.plain) or unconverted is not values
    if heights.max() <= error * (1.0 if certain else _ERRORS * np.sqrt(max(inflation, 1.0))):
        return Ripple()
    heights[even] = pattern[peaks[even]]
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
    of a line. This is judged on the run of values with 5 rows or more around the commonest. Near
    the top, each length must lie beside 15 rows: chance skips such a value once in 3 million times.
    """
    runs = np.cumsum(counts < MANY_ROWS)
    run = np.flatnonzero((runs == runs[counts.argmax()]) & (counts >= MANY_ROWS))
    gaps = np.diff(values[run])
    if len(run) < 6 or not 1e-3 < (unit := np.ptp(gaps)) / gaps.min() < 1.001:
        return values
    units, steps = (values[run] - values[run[0]]) / unit, np.arange(len(run))
    moves = np.polyval(np.polyfit(steps, units, 1), steps) - units
    rows = np.minimum(counts[run[1:]], counts[run[:-1]])
    rows, wide = rows * (rows > _TOP * counts.max()), gaps > gaps.min() + unit / 2
    if (
        min(rows @ wide, rows @ ~wide) < 15
        or np.ptp(moves) > 1.2
        or np.abs(units - np.rint(units)).max() > 0.01
    ):
        return values
    return values + np.bincount(run, unit * moves, len(values))
