"""Read `bounds`, `log_scale` and `period` into an `Axis` for each column, and check the data."""

import math
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from kdemode._checks import check_flag
from kdemode._typing import Floats
from kdemode.data._axis import Axis

_KEYS = ("bounds", "log_scale", "period")


def response_axes(
    y: Floats,
    weights: Floats | None,
    names: Sequence[str],
    bounds: Any = None,
    log_scale: Any = False,
    period: Any = None,
) -> list[Axis]:
    """For the (n, q) values `y`. Those that are NaN or have no weight are not checked."""
    axes, each = [], _by_column(names, bounds, log_scale, period)
    for values, name, (pair, log, turn) in zip(y.T, names, each, strict=True):
        (low, high), log = _check_bounds(pair), check_flag(log, "log_scale")
        if turn is not None and (log or math.isfinite(low) or math.isfinite(high)):
            raise ValueError(
                f"{name} has both period and {'log_scale' if log else 'bounds'}, but a circle has "
                "no ends and no log. Leave one of them out."
            )
        if log and (low > 0 or math.isfinite(high)):
            raise ValueError(
                f"{name} has both log_scale and bounds={pair!r}. A log scale has the bounds "
                "(0, None) and no others. Leave one of them out."
            )
        if turn is not None:
            axes.append(_circle(turn, "period", values, weights))
        else:
            axes.append(Axis(log=True) if log else Axis(low, high))
            check_inside(axes[-1], values, weights, name)
    return axes


def settings_by_column(
    settings: Mapping[str, Any], names: Sequence[str]
) -> dict[str, dict[str, Any]]:
    """Each named column's own settings, as yet unchecked. A column not named has the default."""
    axes = zip(names, _by_column(names, *(settings[key] for key in _KEYS)), strict=True)
    columns = {name: dict(zip(_KEYS, axis, strict=True)) for name, axis in axes}
    widths = per_column(settings["bandwidth"], "bandwidth", names, None)
    if settings["bandwidth"] is not None:
        widths = ["cv" if width is None else width for width in widths]
    factors = per_column(settings["bandwidth_adjust"], "bandwidth_adjust", names, 1.0)
    starts = per_column(settings["init"], "init", names, None)
    for name, width, factor, start in zip(names, widths, factors, starts, strict=True):
        columns[name] |= {"bandwidth": width, "bandwidth_adjust": factor, "init": start}
    return columns


def _by_column(names: Sequence[str], bounds: Any, log_scale: Any, period: Any) -> Iterator[Any]:
    return zip(
        per_column(bounds, "bounds", names, None, _is_pair(bounds)),
        per_column(log_scale, "log_scale", names, False),
        per_column(period, "period", names, None),
        strict=True,
    )


def predictor_axes(
    x: Floats, weights: Floats | None, names: Sequence[str], x_period: Any, categorical: Any
) -> list[Axis]:
    """One period serves every predictor that is not `categorical`."""
    periods = per_column(x_period, "x_period", names, None)
    if isinstance(x_period, Real) and not categorical.all():
        periods = [None if is_category else x_period for is_category in categorical]
    for name, period, is_category in zip(names, periods, categorical, strict=True):
        if is_category and period is not None:
            raise ValueError(
                f"x_period is set for {name}, which is categorical. Give it None, or make that "
                "column numeric."
            )
    return [
        Axis() if period is None else _circle(period, "x_period", values, weights)
        for period, values in zip(periods, x.T, strict=True)
    ]


def check_inside(axis: Axis, values: Floats, weights: Floats | None, name: str) -> None:
    if not (axis.log or axis.has_images):
        return
    outside = ~axis.holds(values) & ~np.isnan(values) & (weights is None or weights > 0)
    if not outside.any():
        return
    row, count = int(outside.argmax()), int(outside.sum())
    where = f"{name} is {values[row]:.10g} in the row at position {row}"
    others = f" So are {count - 1:,} more." if count > 1 else ""
    if axis.log:
        raise ValueError(
            f"{where}, which is zero or less, but log_scale needs positive values.{others} Drop "
            "or correct those rows, or for zeros use bounds=(0, None) instead."
        )
    ends = ", ".join(
        f"{end:.10g}" if math.isfinite(end) else "None" for end in (axis.low, axis.high)
    )
    raise ValueError(
        f"{where}, which is outside bounds=({ends}).{others} Drop or correct those rows, or widen "
        "the bounds."
    )


def _circle(period: Any, argument: str, values: Floats, weights: Floats | None) -> Axis:
    if not _is_number(period) or not 0 < period < math.inf:
        raise ValueError(
            f"{argument} must be a positive number, the length of one turn in the data's units, "
            f"not {period!r}. Use 24 for hours or 360 for degrees, or None if it is no circle."
        )
    return Axis.circle(float(period), np.nan_to_num(values), weights)


def _check_bounds(pair: Any) -> tuple[float, float]:
    if pair is None:
        return -math.inf, math.inf
    if _is_pair(pair) and all(end is None or _is_number(end) for end in pair):
        low, high = (
            -math.inf if pair[0] is None else pair[0],
            math.inf if pair[1] is None else pair[1],
        )
        if low < high:
            return float(low), float(high)
    raise ValueError(
        f"bounds must be a pair (low, high) with low < high, not {pair!r}. Use None for an open "
        "end, as in bounds=(0, None)."
    )


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _is_pair(value: Any) -> bool:
    return _is_list(value) and len(value) == 2 and not any(map(_is_list, value))


def per_column(
    value: Any, argument: str, names: Sequence[str], default: Any, single: bool = False
) -> list[Any]:
    """One setting for all the columns, a list with one for each, or a mapping from their names."""
    if isinstance(value, Mapping):
        by_name = {str(name): each for name, each in value.items()}
        if unknown := by_name.keys() - set(names):
            raise ValueError(f"{argument} names {min(unknown)!r}, but the columns are {names}.")
        return [by_name.get(name, default) for name in names]
    if single or not _is_list(value):
        return [value] * len(names)
    if len(value) != len(names):
        one = "pair (low, high)" if argument == "bounds" else "value"
        raise ValueError(
            f"{argument} has {len(value)} entries, but it is for the columns {names}. Give one "
            f"{one}, or a list with one for each column."
        )
    return list(value)
