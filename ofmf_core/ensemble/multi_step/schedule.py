"""Whose turn it is to be reviewed. Turns go by step count: the young and the surprised sooner."""

from ofmf_core.compiled import part
from ofmf_core.ensemble.components.recent import Recent
from ofmf_core.numerics.lanes import Lanes, where
from ofmf_core.numerics.layout import Layout

FIRST_REVIEW, FIRST_SEARCH = 4.0, 16.0  # steps of history
REVIEW_SHARE, LONGEST_WAIT = 1.0, 2048.0  # a review waits for this share of new history
SEARCH_SHARE, LONGEST_SEARCH_WAIT = 3.0, 4096.0
SMALL_PANEL = 64  # blocks; a smaller panel can afford more turns
QUICKEST = 0.0625  # the share of the longest waits that the smallest have
TROUBLE = 3.0  # while errors are this many times the usual, a series is in a hurry
HURRY = 16.0  # and its wait passes this much faster


class Schedule(Layout):
    review_in: Lanes  # steps
    search_in: Lanes  # until the history is searched for periods
    since_review: Lanes


@part
def pace(blocks: int) -> float:
    """The share of the longest waits that a panel of this many blocks has."""
    return min(max(blocks / SMALL_PANEL, QUICKEST), 1.0)


@part
def tick(schedule: Schedule, recent: Recent, span: Lanes) -> None:
    troubled = (recent.recent_error > TROUBLE * recent.usual_error) * (recent.age < 0.5)
    schedule.review_in -= (span > FIRST_REVIEW) * where(troubled, HURRY, 1.0)
    schedule.search_in -= span > FIRST_SEARCH
    schedule.since_review = min(schedule.since_review + 1.0, span)


@part
def reviewed(schedule: Schedule, span: Lanes, chosen: Lanes, blocks: int) -> None:
    wait = max(min(span * REVIEW_SHARE, LONGEST_WAIT) * pace(blocks), 2.0)
    schedule.review_in = where(chosen, wait, schedule.review_in)
    schedule.since_review = where(chosen, 0.0, schedule.since_review)


@part
def searched(schedule: Schedule, span: Lanes, chosen: Lanes, blocks: int) -> None:
    wait = max(min(span * SEARCH_SHARE, LONGEST_SEARCH_WAIT) * pace(blocks), FIRST_SEARCH)
    schedule.search_in = where(chosen, wait, schedule.search_in)
