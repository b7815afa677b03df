"""What a bandwidth selector is asked for, and what it answers."""

from dataclasses import dataclass

from kdemode._progress import Advance, ignore
from kdemode._typing import Floats
from kdemode.search._climb import SearchOptions


@dataclass(frozen=True)
class SelectorOptions:
    search: SearchOptions  # the solver, the seed and the threads
    shared: bool = False  # one bandwidth for all continuous columns
    exact: bool = False  # use every pair of rows, however large the sample
    adjust: Floats | float = 1.0  # multiplies the bandwidths that are chosen
    advance: Advance = ignore


@dataclass(frozen=True)
class Selection:
    bandwidths: Floats  # (d,), in the data's units
    method: str | None = None  # "exact", "binned" or "sampled", where cross-validation ran
    degree: int = 0
    selector: str | None = None  # the name of the one that ran
