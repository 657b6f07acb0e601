"""When a forecast passes a limit, found without forecasting every horizon.

A few horizons are forecast first. Between two of them, a forecast can hide a peak no higher than
the peaks in the series' own history. Only the spans where that could reach the limit are divided.
"""

from collections.abc import Iterable
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ofmf_core.compiled import Floats, Ints
from ofmf_core.engine import LOWER, UPPER, VALUE

SHORT = 32  # steps: a span this short can hide only the peaks that are as narrow
PARTS = 6  # into which a span is divided
SPANS = 64  # the most that are divided at once, which bounds the memory
ALLOWANCE = 1.5  # a forecast's peaks may grow with its level


class Paths(Protocol):
    """A preset's forecasts from one step, for chosen series."""

    def at(self, horizons: Ints, rows: Ints) -> Floats:
        """Horizons, which must rise, x the rows of a forecast, up to UPPER x series."""

    def peaks(self, rows: Ints, short: int) -> Floats:
        """How far each series has gone and come back: in any time, and within `short` steps."""

    def groups(self, rows: Ints) -> Iterable[Ints]:
        """Places in `rows` of the series that cost no more together than alone."""

    def passable(self, limits: Floats, sign: int) -> Floats:
        """The limits, with those that a forecast can reach but never pass moved just inside."""


def limits_of(below: ArrayLike | None, above: ArrayLike | None, size: int) -> tuple[Floats, int]:
    """A limit for each series, and the direction in which it is passed."""
    if (below is None) == (above is None):
        raise ValueError("give either below or above, as in crossing(below=0, within=1440)")
    name, given, sign = ("above", above, 1) if below is None else ("below", below, -1)
    limits = np.asarray(given)
    if limits.dtype.kind not in "iuf" or limits.shape not in ((), (size,)):
        raise ValueError(f"{name} must be a number, or one for each of the {size} series")
    if not limits.ndim and np.isnan(limits):
        raise ValueError(f"{name} must be a number, not NaN")
    return np.broadcast_to(limits.astype(np.float64), size), sign


def first_crossings(paths: Paths, limits: Floats, sign: int, within: int) -> Floats:
    """The first horizons at which the median, the near bound and the far bound are past a limit."""
    found, rows = np.full((3, len(limits)), np.inf), np.flatnonzero(~np.isnan(limits))
    if not len(rows):
        return found
    with np.errstate(over="ignore", invalid="ignore"):
        search, horizons = _Search(paths, paths.passable(limits, sign), sign), _first_look(within)
        excess, peaks = search.excess(horizons, rows), ALLOWANCE * paths.peaks(rows, SHORT)
        found[:, rows] = _first(horizons, excess)
        unsure = np.flatnonzero(_unsure(horizons, excess, peaks, found[:, rows]).any(axis=0))
        for group in paths.groups(rows[unsure]):
            own = unsure[group]
            found[:, rows[own]] = search.refine(
                horizons, excess[..., own], peaks[:, own], rows[own]
            )
    return found


class _Search:
    def __init__(self, paths: Paths, limits: Floats, sign: int) -> None:
        self._paths, self._limits, self._sign = paths, limits, sign
        self._lines = [VALUE, UPPER, LOWER] if sign > 0 else [VALUE, LOWER, UPPER]

    def excess(self, horizons: Ints, rows: Ints) -> Floats:
        """How far past its limit each series is, as horizons x lines x series."""
        return self._sign * (self._paths.at(horizons, rows)[:, self._lines] - self._limits[rows])

    def refine(self, horizons: Ints, excess: Floats, peaks: Floats, rows: Ints) -> Floats:
        """Divides the earliest unsure spans, and drops those before them, until none is left."""
        found = _first(horizons, excess)
        while len(spans := np.flatnonzero(_unsure(horizons, excess, peaks, found).any(axis=1))):
            starts, lengths = horizons[spans[:SPANS], None], np.diff(horizons)[spans[:SPANS], None]
            inner = starts + lengths * np.arange(1, PARTS) // PARTS
            more = np.unique(inner[inner > starts])
            horizons = np.concatenate([horizons[spans[0] :], more])
            excess = np.concatenate([excess[spans[0] :], self.excess(more, rows)])
            order = np.argsort(horizons)
            horizons, excess = horizons[order], excess[order]
            found = np.minimum(found, _first(horizons, excess))
        return found


def _first_look(within: int) -> Ints:
    """Horizons that double while a forecast still turns on the last values, then even ones."""
    even = within * np.arange(1, PARTS + 1) // PARTS
    return np.unique(np.minimum(np.r_[1, 2, 4, 8, 16, np.maximum(even, 1)], within))


def _unsure(horizons: Ints, excess: Floats, peaks: Floats, found: Floats) -> NDArray[np.bool_]:
    """By span between horizons and by series: whether it may hold a first crossing."""
    lengths = np.diff(horizons)[:, None, None]
    highest = np.maximum(excess[:-1], excess[1:]) + np.where(lengths > SHORT, *peaks)
    sooner = horizons[:-1, None, None] < found
    return np.asarray(((highest > 0) & sooner & (lengths > 1)).any(axis=1))


def _first(horizons: Ints, excess: Floats) -> Floats:
    return np.where((excess > 0).any(axis=0), horizons[(excess > 0).argmax(axis=0)], np.inf)
