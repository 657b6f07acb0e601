"""Each series' recent steps, in two bytes each, and the means of older ones.

Both are rings of segments. A segment has its own offset and scale, so a large level or one large
value costs the other segments no precision. A code's last bit marks a value that was filled in.
Everything is addressed by how many steps ago it was: 0 is the newest, and the future is negative.
"""

import math
from typing import Annotated

import numpy as np

from ofmf_core.compiled import part
from ofmf_core.ensemble.state.plan import COARSE_SEGMENT, FINE_SEGMENT, Plan
from ofmf_core.ensemble.state.units import Position
from ofmf_core.numerics.lanes import (
    LANES,
    Block,
    Lanes,
    anywhere,
    clip,
    ease,
    fma,
    pick,
    power_of_two,
    spread,
    where,
)
from ofmf_core.numerics.layout import Layout, Pointer, one
from ofmf_core.numerics.packed import load, prefetch, store

MAX_CODE = 32766.0
ROUNDS_TO_EVEN = 1.5 * 2**24  # 32-bit floats of this size are 2 apart
HEADROOM = 4.0  # a scale that must grow is given up to this much room, so that it seldom has to
OWN_PERIODS = 2


class Extent(Layout):
    """What a series stores of its history besides the rings."""

    span: Lanes  # steps since its first value, up to all that the rings hold
    pending: Position  # the mean of the coarse slot under way
    pending_steps: Lanes
    periods: Annotated[Block, OWN_PERIODS]  # those found in it, in steps; 0 for none


class Ring(Layout):
    codes: Annotated[Pointer, np.int16]
    frames: Annotated[Pointer, np.float32]  # each segment's offset, then its scale
    first: int  # this ring's first row of codes
    first_frame: int
    width: int
    slots: int
    shift: int  # a segment has 2**shift slots
    newest: int
    readable: int  # the oldest segment is lost as soon as the newest starts to overwrite it


class Past(Layout):
    """One block's history, ready to be read."""

    fine: Ring
    coarse: Ring
    block_codes: int  # how many a block has, in both rings
    block_frames: int
    now: int  # the newest step
    stride: int
    unsummed: int  # steps since the end of the newest coarse slot
    clock_changes: Annotated[Pointer, np.int64]  # pairs of a step and the UTC offset from then on
    clock_change_count: int
    far_offset: int  # the UTC offset of the step being forecast, if that is past the next
    span: Lanes
    floor: Lanes  # where zero is, for a series that has never been below it
    periods: Annotated[Block, OWN_PERIODS]
    gathered: Lanes
    samples: Annotated[Block, 16]  # room for a reader to sort values in


def most_steps(plan: Plan) -> int:
    return int(max(plan.fine_slots, plan.coarse_slots * plan.stride))


def code_rows(plan: Plan) -> int:
    return plan.fine_slots + plan.coarse_slots


def frame_rows(plan: Plan) -> int:
    return 2 * (plan.fine_slots // FINE_SEGMENT + plan.coarse_slots // COARSE_SEGMENT)


@part
def lay_out(past: Past, plan: Plan, width: int) -> None:
    """Sets what all blocks share, but for the time."""
    fine, coarse = past.fine, past.coarse
    fine.width = coarse.width = width
    past.block_codes = (plan.fine_slots + plan.coarse_slots) * width
    fine.slots, coarse.slots, past.stride = plan.fine_slots, plan.coarse_slots, plan.stride
    fine.first, coarse.first = 0, fine.slots
    fine.first_frame, coarse.first_frame = 0, 2 * fine.slots // FINE_SEGMENT
    fine.shift, coarse.shift = int(math.log2(FINE_SEGMENT)), int(math.log2(COARSE_SEGMENT))
    past.block_frames = _frame_rows(past) * width
    fine.readable = fine.slots - FINE_SEGMENT + 1
    coarse.readable = coarse.slots - COARSE_SEGMENT + 1


@part
def set_time(past: Past, now: int) -> None:
    past.now, past.unsummed = now, (now + 1) % past.stride
    past.fine.newest = now % past.fine.slots
    past.coarse.newest = ((now + 1) // past.stride - 1) % past.coarse.slots


@part
def reach(past: Past) -> float:
    """The most steps that can be read."""
    return float(max(past.fine.readable, (past.coarse.readable - 1) * past.stride))


@part
def value(past: Past, ago: int) -> Lanes:
    """Meaningful in the lanes where `ago` is less than the span."""
    if ago < past.fine.readable:
        return _decode(past.fine, _slot(past.fine, ago))
    return smoothed(past, ago)


@part
def smoothed(past: Past, ago: float) -> Lanes:
    """The mean over a stride, centred on this step, or the nearest that is kept."""
    ring = past.coarse
    place = min(max((ago - past.unsummed + 0.5) / past.stride - 0.5, 0.0), ring.readable - 1.001)
    newer = int(place)
    return ease(
        _decode(ring, _slot(ring, newer)), _decode(ring, _slot(ring, newer + 1)), place - newer
    )


@part
def values(past: Past, ago: Lanes, wanted: Lanes) -> Lanes:
    """Like `value`, for a step of each wanted lane's own among those kept one by one."""
    ring = past.fine
    past.gathered = 0.0
    for lane in range(ring.width):
        if pick(wanted, lane):
            slot = _slot(ring, max(min(int(pick(ago, lane)), ring.readable - 1), 0))
            frame = 2 * (slot >> ring.shift) * ring.width + lane
            code = ring.codes[slot * ring.width + lane]
            one(past, lane).gathered = ring.frames[frame] + code * np.float64(
                ring.frames[frame + ring.width]
            )
    return past.gathered


@part
def observed(past: Past, ago: int) -> Lanes:
    """1 where the step has a value that was not filled in. The means of older steps count."""
    known = past.span > ago
    if ago >= past.fine.readable:
        return known
    code = load(past.fine.codes, _slot(past.fine, ago), past.fine.width)
    return known * (1.0 - _last_bit(code))


@part
def weighed(past: Past, ago: int, filled_weight: float) -> tuple[Lanes, Lanes]:
    """`value`, and a weight: 1 where it was observed, and 0 before the series began."""
    known, ring = past.span > ago, past.fine
    if ago >= ring.readable:
        return smoothed(past, ago), known
    slot = _slot(ring, ago)
    frame, code = 2 * (slot >> ring.shift), load(ring.codes, slot, ring.width)
    prefetch(ring.codes, past.block_codes + slot * LANES)  # the next block is asked the same
    prefetch(ring.frames, past.block_frames + frame * LANES)
    prefetch(ring.frames, past.block_frames + (frame + 1) * LANES)
    offset, scale = load(ring.frames, frame, ring.width), load(ring.frames, frame + 1, ring.width)
    return fma(code, scale, offset), known * fma(_last_bit(code), filled_weight - 1, 1.0)


@part
def append(past: Past, extent: Extent, x: Lanes, filled: Lanes, started: Lanes) -> None:
    """Writes the step that `past` is set to."""
    put(past.fine, x, filled)
    prefetch(past.fine.codes, past.block_codes + past.fine.newest * LANES)
    extent.pending_steps += started
    extent.pending = ease(extent.pending, x, started / max(extent.pending_steps, 1.0))
    if past.unsummed == 0:
        close_slot(past, extent, x)
    extent.span = past.span = min(extent.span + started, reach(past))


@part
def close_slot(past: Past, extent: Extent, otherwise: Lanes) -> None:
    """Writes the newest coarse slot, from the steps appended to it if there were any."""
    put(past.coarse, where(extent.pending_steps, extent.pending, otherwise), spread(0.0))
    extent.pending_steps = 0.0


@part
def put(ring: Ring, x: Lanes, filled: Lanes) -> None:
    """Writes the ring's newest slot."""
    if ring.newest & ((1 << ring.shift) - 1) == 0:
        frame = ring.first_frame + 2 * (ring.newest >> ring.shift)
        store(ring.frames, frame, ring.width, x)
        store(ring.frames, frame + 1, ring.width, spread(0.0))
    _encode(ring, ring.newest, x, filled)


@part
def amend(past: Past, ago: int, chosen: Lanes, x: float) -> None:
    """Puts an observed value in place of the one that was filled in, in the chosen lanes."""
    if ago < past.fine.readable:
        filled = where(chosen, 0.0, 1.0 - observed(past, ago))
        _encode(past.fine, _slot(past.fine, ago), where(chosen, x, value(past, ago)), filled)


@part
def rescale(past: Past, lane: int, shift: float, factor: float) -> None:
    """Replaces each of a series' values x by `(x - shift) * factor`."""
    ring = past.fine
    for offset in range(lane, _frame_rows(past) * ring.width, 2 * ring.width):
        ring.frames[offset] = (ring.frames[offset] - shift) * factor
        ring.frames[offset + ring.width] *= factor


@part
def forget(past: Past, lane: int) -> None:
    for row in range(_frame_rows(past)):
        past.fine.frames[row * past.fine.width + lane] = 0.0


@part
def utc_offset(past: Past, ago: int) -> int:
    """The time zone's offset at that step, in ms."""
    if ago < -1:
        return past.far_offset
    for change in range(past.clock_change_count - 1, -1, -1):
        if past.clock_changes[2 * change] <= past.now - ago or change == 0:
            return int(past.clock_changes[2 * change + 1])
    return 0


@part
def _frame_rows(past: Past) -> int:
    return past.coarse.first_frame + 2 * (past.coarse.slots >> past.coarse.shift)


@part
def _slot(ring: Ring, ago: int) -> int:
    slot = ring.newest - ago
    return slot if slot >= 0 else slot + ring.slots


@part
def _decode(ring: Ring, slot: int) -> Lanes:
    frame = ring.first_frame + 2 * (slot >> ring.shift)
    code = load(ring.codes, ring.first + slot, ring.width)
    return fma(code, load(ring.frames, frame + 1, ring.width), load(ring.frames, frame, ring.width))


@part
def _encode(ring: Ring, slot: int, x: Lanes, filled: Lanes) -> None:
    segment = slot >> ring.shift
    frame = ring.first_frame + 2 * segment
    distance = x - load(ring.frames, frame, ring.width)
    scale = load(ring.frames, frame + 1, ring.width)
    needed = abs(distance) * (1 / MAX_CODE)
    if anywhere(needed > scale):
        wider = where(needed > scale, power_of_two(max(needed * HEADROOM, 1e-30)), scale)
        ratio, last = where(needed > scale, scale / wider, 1.0), ((segment + 1) << ring.shift) - 1
        if segment == ring.newest >> ring.shift:
            last = ring.newest
        for row in range(ring.first + (segment << ring.shift), ring.first + last + 1):
            old = load(ring.codes, row, ring.width)
            mark = _last_bit(old)
            store(ring.codes, row, ring.width, _even((old - mark) * ratio) + mark)
        store(ring.frames, frame + 1, ring.width, wider)
        scale = wider
    code = where(scale > 0.0, _even(clip(distance / scale, MAX_CODE)), 0.0)
    store(ring.codes, ring.first + slot, ring.width, code + filled)


@part
def _even(code: Lanes) -> Lanes:
    """The nearest even number."""
    return (code + ROUNDS_TO_EVEN) - ROUNDS_TO_EVEN


@part
def _last_bit(code: Lanes) -> Lanes:
    return abs(code - _even(code))
