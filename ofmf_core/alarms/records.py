"""What the detector keeps of a series and of a panel, and what the model tells it."""

from typing import Any, TypeAlias

import numpy as np

# The ways of looking at a series. `views` describes them.
ERROR, EXCESS, SHORTFALL, DRIFT, LEVEL, PEERS, UNREST, VIEWS = range(8)

HABITS = 3  # past incidents that a series remembers

# Every series has a watch, and it is all that a constant one has.
Watch: TypeAlias = Any
WATCH = np.dtype(
    [
        ("seen", np.int64),  # the step of the newest value
        ("last", np.float64),  # that value
        ("reports", np.float32),
        ("long_gap", np.float32),  # in steps
        ("track", np.int64),  # its place among the tracks, plus 1; 0 until it first moves
    ]
)

# A series that has moved has a track. Distances are in its own units.
Track: TypeAlias = Any
TRACK = np.dtype(
    [
        ("expected", np.float64),
        ("severity", np.float64),
        # Each view's largest size in the block under way, and what `tails` learned of them.
        *((name, np.float64, VIEWS) for name in ("peak", "mean_root", "bar")),
        # Slow means of the residual and of the value, and the quicker ones that are views.
        *((name, np.float64) for name in ("center", "mean", "drift", "level", "from_peers")),
        ("quantum", np.float64),  # the smallest move
        # The incident. Normal is `origin + unit * reference`, in the model's frame at its start.
        ("opened", np.int64),
        ("origin", np.float64),
        ("unit", np.float64),
        ("size", np.float64),  # how far from normal it started, with its sign
        ("band", np.float64),  # around normal, within which the series is back
        ("quiet_until", np.int64),
        # Earlier incidents: when, how far from the mean, and how long after the one before.
        ("habit_step", np.int64, HABITS),
        ("habit_size", np.float64, HABITS),
        ("habit_gap", np.float32, HABITS),
        *((name, np.float32) for name in ("unrest", "usual_unrest")),
        ("moves", np.float32),  # values that differed from the last, with slow forgetting
        ("learned", np.float32),  # values that the peaks have been learned from
        ("settled", np.float32),  # values in the slow means
        ("strikes", np.float32),  # incidents, with slow forgetting
        ("worst", np.float32),  # the highest severity since it was last calm
        ("first_severity", np.float32),  # of the incident
        # How far from normal the last two values were, as shares of the incident's size.
        *((name, np.float32) for name in ("last_share", "earlier_share")),
        ("habit_count", np.uint8, HABITS),
        ("in_block", np.uint8),  # values
        ("stale", np.uint8),  # blocks in a row whose errors were nowhere near their bar
        ("rises", np.uint8),  # since the last fall
        ("calm", np.uint8),  # steps toward resolving
        ("state", np.uint8),  # see `incidents`
        ("reference", np.uint8),
        ("gradual", np.uint8),  # whether the incident is too small to see in one value
        ("shared", np.uint8),  # whether the panel explains the incident
        ("spare", np.uint8),  # in place of padding, which a copy would leave undefined
    ],
    align=True,
)

Panel: TypeAlias = Any
PANEL = np.dtype(
    [
        ("step", np.int64),  # the last one judged
        ("steps", np.int64),  # judged
        ("tracks", np.int64),
        ("apart", np.int64),  # series whose alarm is for leaving their peers
        ("gain", np.float64),  # what severities are multiplied by in this step
        # See `budget`. An incident is proposed once its severity reaches one of the bars.
        *((name, np.float64) for name in ("sudden_pressure", "lasting_pressure")),
        *((name, np.float64) for name in ("sudden_bar", "lasting_bar")),
        ("storm_until", np.int64),
        ("storm_alarms", np.int64),
        ("storm_worst", np.float64),
    ]
)

# What follows from the settings. Times are in steps.
Plan: TypeAlias = Any
PLAN = np.dtype(
    [(name, np.float64) for name in ("gain", "budget", "block", "accept", "quiet", "day", "leeway")]
)

# The model's word on one series in one step. `seasonal` and `implied` are in its frame for that
# series: their values are `origin + unit * seasonal`, and so on.
Outlook: TypeAlias = Any
OUTLOOK = np.dtype(
    [
        ("step", np.float64),  # the rest is stale unless this is the step being judged
        ("forecast", np.float64),  # made a step earlier
        ("floor", np.float64),  # that the series has kept to
        ("origin", np.float64),
        ("unit", np.float64),
        ("slip", np.float64),  # how far numbers in the frame fell, if it was merely renumbered
        ("seasonal", np.float64),  # what is usual at this time
        ("implied", np.float64),  # by the panel's other series in this very step, or NaN
    ]
)
