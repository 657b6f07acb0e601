"""The state of a panel's moving series, and which lane each of them has."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ofmf_core.compiled import Ints
from ofmf_core.engine import State, resized
from ofmf_core.ensemble import history
from ofmf_core.ensemble.change import EPISODE
from ofmf_core.ensemble.components import factors
from ofmf_core.ensemble.multi_step.bands import BANDS
from ofmf_core.ensemble.multi_step.experts import EXPERTS, EXPERTS_OF
from ofmf_core.ensemble.multi_step.pooling import AVERAGE
from ofmf_core.ensemble.one_step import network
from ofmf_core.ensemble.state import layouts, storage
from ofmf_core.ensemble.state.layouts import FIRST_LOADING, FIRST_STORED, Pool, Related, Series
from ofmf_core.ensemble.state.ledger import NO_FLOOR
from ofmf_core.ensemble.state.plan import Plan
from ofmf_core.numerics.lanes import LANES

_NO_SERIES = np.zeros(0, np.int64)
_NO_ROWS = np.zeros((0, LANES), np.float32)
_NO_AVERAGES = np.zeros((0, EXPERTS), AVERAGE)


class MovingSeries:
    """Wherever it is an argument, `entries` is the ledger, whose `lane` field this keeps."""

    __slots__ = (
        "_plan", "averages", "codes", "episodes", "frames", "pool", "related", "rows", "table",
        "weights",
    )  # fmt: skip

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.rows: Ints = _NO_SERIES  # of the ledger, by lane
        self.episodes = np.zeros(0, EPISODE)
        self.table = np.zeros((0, layouts.series_rows(plan), 1), np.float32)
        self.codes = np.zeros((0, history.code_rows(plan), 1), np.int16)
        self.frames = np.zeros((0, history.frame_rows(plan), 1), np.float32)
        self.weights = np.zeros((0, BANDS * EXPERTS, 1), np.uint8)
        self.pool = self.related = _NO_ROWS
        self.averages = _NO_AVERAGES

    def add(self, entries: Any, rows: Ints, now: int) -> None:
        """Gives constant series lanes that hold what they would have learned by now."""
        first = len(self.rows)
        lanes, own = np.arange(first, first + len(rows)), entries[rows]
        entries["lane"][rows] = lanes + 1
        self._resize(entries, first, first + len(rows))
        self._share(len(self.rows))
        learned = Series(np.zeros((FIRST_LOADING, len(rows)), np.float32))
        learned.recent.count, learned.recent.age = own["count"], now - own["seen"]
        learned.extent.span = np.minimum(own["count"], self._plan.fine_slots)
        learned.recent.floor = NO_FLOOR
        self.table[storage.at(lanes, slice(FIRST_LOADING))] = learned.rows.T
        self._seed_loadings(entries, lanes)

    def drop(self, entries: Any, dropped: NDArray[np.bool_]) -> None:
        """The last lanes take their places, so that few have to move."""
        kept = len(dropped) - int(dropped.sum())
        sources, targets = kept + np.flatnonzero(~dropped[kept:]), np.flatnonzero(dropped[:kept])
        gone = self.rows[dropped]
        entries["lane"][gone[gone < len(entries)]] = 0
        entries["lane"][self.rows[sources]] = targets + 1
        self.episodes[targets] = self.episodes[sources]
        for array in (self.table, self.codes, self.frames, self.weights):
            array[storage.at(targets)] = array[storage.at(sources)]
            array[kept // LANES + (kept % LANES > 0) : -(-len(dropped) // LANES)] = 0
        self._resize(entries, kept, kept)

    def find_rows(self, entries: Any, lanes: int) -> None:
        moving = np.flatnonzero(entries["lane"])
        self.rows = np.empty(lanes, np.int64)
        self.rows[entries["lane"][moving].astype(np.int64) - 1] = moving

    def mend_shared(self, entries: Any, *, factors_failed: bool) -> None:
        """Starts afresh whatever the series share that is not finite, and blanks unused lanes."""
        lanes = len(self.rows)
        if factors_failed or not np.isfinite(self.related).all():
            self.related = _NO_ROWS
            self._seed_loadings(entries, np.arange(lanes))
        if not np.isfinite(self.averages.view(np.float32)).all():
            self.averages[:] = 0
        if not np.isfinite(self.pool).all():
            self.pool = _NO_ROWS
        self._share(lanes)
        self.table[-(-lanes // LANES) - 1, :, (lanes - 1) % LANES + 1 :] = 0.0

    def broken(self) -> NDArray[np.bool_]:
        """By lane, whether any of its own state is not finite."""
        broken = np.zeros(len(self.rows), bool)
        for array in (self.table[:, FIRST_STORED:], self.frames):
            broken |= ~np.isfinite(storage.flattened(array, len(broken))).all(axis=0)
        return broken

    def state(self) -> State:
        lanes = len(self.rows)
        weights = storage.flattened(self.weights, lanes).reshape(BANDS, EXPERTS, lanes)
        episodes = self.episodes.view(np.float64).reshape(lanes, EPISODE.itemsize // 8)
        return {
            "series": storage.flattened(self.table[:, FIRST_STORED:], lanes),
            "history": storage.flattened(self.codes, lanes),
            "history_scales": storage.flattened(self.frames, lanes),
            "episodes": episodes.copy(),
            "pool": self.pool.copy(),
            "related": self.related.copy(),
            **{f"weights.{name}": weights[:, own].copy() for name, own in EXPERTS_OF.items()},
            **{
                f"weights.{name}.{field}": self.averages[field][:, own].copy()
                for name, own in EXPERTS_OF.items()
                for field in AVERAGE.names or ()
            },
        }

    def fit_to(self, entries: Any, state: State) -> State:
        """Makes room for a state. Returns it with blank weights for any component that it lacks."""
        lanes = np.sort(entries["lane"][entries["lane"] != 0])
        if not np.array_equal(lanes, np.arange(1, len(lanes) + 1)):
            raise ValueError("'ledger' does not give each moving series a lane")
        self._resize(entries, 0, len(lanes))
        self._share(2 if len(state["related"]) else min(len(state["pool"]), 1))
        blank = self.state()
        return {name: blank[name] for name in blank if name.startswith("weights.")} | state

    def load(self, state: State) -> None:
        weights = np.concatenate([state[f"weights.{name}"] for name in EXPERTS_OF], axis=1)
        for field in AVERAGE.names or ():
            averages = [state[f"weights.{name}.{field}"] for name in EXPERTS_OF]
            self.averages[field] = np.concatenate(averages, axis=1)
        storage.fill(self.weights, weights.reshape(BANDS * EXPERTS, -1))
        storage.fill(self.table[:, FIRST_STORED:], state["series"])
        storage.fill(self.codes, state["history"])
        storage.fill(self.frames, state["history_scales"])
        self.episodes.view(np.float64)[:] = state["episodes"].ravel()
        self.pool[:], self.related[:] = state["pool"], state["related"]

    def _resize(self, entries: Any, kept: int, lanes: int) -> None:
        self.table, self.codes, self.frames, self.weights = (
            storage.resized(array, kept, lanes)
            for array in (self.table, self.codes, self.frames, self.weights)
        )
        self.episodes = resized(self.episodes[:kept], lanes)
        self.find_rows(entries, lanes)

    def _share(self, moving: int) -> None:
        """Starts what a panel of this many moving series shares, if it has not yet."""
        plan = self._plan
        if moving and not len(self.pool):
            self.pool = storage.aligned(Pool.ROWS + plan.profile_slots, LANES)
            Pool(self.pool).network.weights[: network.OUTPUT] = network.first_weights()
        if moving > 1 and not len(self.related):
            self.related = storage.aligned(Related.ROWS + 2 * layouts.layer_rows(plan), LANES)
            self.averages = np.zeros((BANDS, EXPERTS), AVERAGE)
            layers = Related(self.related).layers.reshape(2, -1, LANES)
            factors.restart(layers, int(plan.rank), int(plan.order))

    def _seed_loadings(self, entries: Any, lanes: Ints) -> None:
        loadings = factors.first_loadings(entries["seed"][self.rows[lanes]], self._plan.rank)
        rows = slice(FIRST_LOADING, FIRST_LOADING + len(loadings))
        self.table[storage.at(lanes, rows)] = loadings.T
