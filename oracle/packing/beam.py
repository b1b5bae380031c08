"""A beam search for changes to a packing, row by row.

At any prices, the savings that a packing misses are a constant plus its losses: for each interval,
what the other choice would gain after rent, and for each row, the price of its idle room. No loss
is negative, so the loss so far both ranks a state and bounds all that can follow from it.

A state says which of the open intervals are flipped, held where they were not or the reverse.
The interval that closes next has the lowest bit, and states stay in order of their bits, so those
that become equal are neighbours. The first state flips nothing and is never dropped.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym.base.arrays import Bools, Floats, Ints
from mec_gym.base.compiling import compiled, inlined
from oracle.packing.greedy import fit_in_order
from oracle.packing.types import Packing

MAX_OPEN = 62  # bits

_STATE = np.dtype([("flips", "i8"), ("added", "f8"), ("loss", "f8"), ("last_flip", "i8")])
States = NDArray[np.void]


class _Choices(NamedTuple):
    """The intervals that may be flipped, in order of closing."""

    first: Ints
    stop: Ints
    added: Floats  # to the load, by a flip
    keep_loss: Floats
    flip_loss: Floats
    opening: Ints  # their order by first row


class _Beam(NamedTuple):
    """The limits of a search, and its memory."""

    width: int
    cutoff: float  # the loss to beat
    is_open: Bools
    trail: NDArray[np.int32]  # per flip made, its interval and the flip before it, or -1


def sweep(packing: Packing, price: Floats, held: Bools, width: int) -> tuple[Bools, float]:
    """The best packing found by changing `held`, and a bound on the loss of any packing."""
    gain = (packing.saving - packing.rent(price)) * np.where(held, 1, -1)
    keep_loss, flip_loss, slack = np.maximum(-gain, 0), np.maximum(gain, 0), packing.slack(held)
    loss = float(keep_loss.sum() + (price * slack).sum())

    free = _closest_calls(packing, flip_loss, loss)
    first, added = packing.first[free], np.where(held, -packing.size, packing.size)[free]
    opening = np.argsort(first, kind="stable")
    choices = _Choices(first, packing.stop[free], added, keep_loss[free], flip_loss[free], opening)
    trail = np.empty((len(free) * width, 2), np.int32)
    beam = _Beam(width, loss, np.zeros(len(free), np.bool_), trail)
    states, spare = np.zeros((2, width + 1), _STATE)
    states["last_flip"] = -1
    flip, least_loss = _search(choices, slack, price, beam, states, spare)

    found = held.copy()
    while flip >= 0:
        choice, flip = trail[flip]
        found[free[choice]] ^= True
    return found, float(np.delete(flip_loss, free).min(initial=least_loss))


def _closest_calls(packing: Packing, flip_loss: Floats, cutoff: float) -> Ints:
    """The intervals that are cheapest to flip, as many as there are bits for, by closing row."""
    order = np.argsort(flip_loss, kind="stable")
    in_bits = packing._replace(size=np.ones(len(order)), limit=float(MAX_OPEN))
    chosen = np.flatnonzero(fit_in_order(in_bits, order[flip_loss[order] < cutoff]))
    return chosen[np.argsort(packing.stop[chosen], kind="stable")]


@compiled
def _search(
    choices: _Choices, slack: Floats, price: Floats, beam: _Beam, states: States, spare: States
) -> tuple[int, float]:
    """The best state's last flip, and the least loss that it or any dropped state can have."""
    count, flips, opened, closed, least_bar = 1, 0, 0, 0, np.inf
    for row in range(len(slack)):
        while opened < len(choices.first) and choices.first[choices.opening[opened]] == row:
            choice, bit = choices.opening[opened], 0
            for sooner in range(closed, choice):
                bit += beam.is_open[sooner]
            bar = _bar(states[:count], choices.keep_loss[choice], choices.flip_loss[choice], beam)
            count, flips = _branch(states[:count], spare, choices, choice, bit, bar, beam, flips)
            states, spare, least_bar = spare, states, min(least_bar, bar)
            beam.is_open[choice] = True
            opened += 1
        count = _cross_row(states[:count], slack[row], price[row])
        while closed < opened and choices.stop[closed] == row + 1:
            count = _close(states[:count], choices.added[closed])
            closed += 1
    return states[0]["last_flip"], min(least_bar, states[0]["loss"])


@inlined
def _bar(states: States, keep_loss: float, flip_loss: float, beam: _Beam) -> float:
    """A loss that at most `width` of the next states stay under, and not many fewer."""
    if _count_under(states, keep_loss, flip_loss, beam.cutoff) <= beam.width:
        return beam.cutoff
    low, high = np.inf, 0.0
    for index in range(len(states)):
        state = states[index]
        low, high = min(low, state["loss"]), max(high, state["loss"])
    high = min(high + keep_loss + flip_loss, beam.cutoff)
    for _ in range(20):
        middle = (low + high) / 2
        count = _count_under(states, keep_loss, flip_loss, middle)
        if 0.8 * beam.width < count <= beam.width:
            return middle
        low, high = (low, middle) if count > beam.width else (middle, high)
    return low


@inlined
def _count_under(states: States, keep_loss: float, flip_loss: float, bar: float) -> int:
    count = 0
    for index in range(len(states)):
        state = states[index]
        count += (state["loss"] + keep_loss < bar) + (state["loss"] + flip_loss < bar)
    return count


@inlined
def _branch(
    states: States,
    out: States,
    choices: _Choices,
    choice: int,
    bit: int,
    bar: float,
    beam: _Beam,
    flips: int,
) -> tuple[int, int]:
    """Insert the interval's bit both ways. Return the new counts of states and of flips made."""
    count = start = 0
    while start < len(states):
        higher_bits, stop = states[start]["flips"] >> bit, start
        while stop < len(states) and states[stop]["flips"] >> bit == higher_bits:
            stop += 1
        for flip in range(2):
            loss = choices.flip_loss[choice] if flip else choices.keep_loss[choice]
            for old in range(start, stop):
                if states[old]["loss"] + loss < bar or count == 0:
                    out[count] = states[old]
                    new = out[count]
                    new["flips"] += (higher_bits + flip) << bit
                    new["loss"] += loss
                    count += 1
                    if flip:
                        new["added"] += choices.added[choice]
                        beam.trail[flips, 0], beam.trail[flips, 1] = choice, new["last_flip"]
                        new["last_flip"] = flips
                        flips += 1
        start = stop
    return count, flips


@inlined
def _cross_row(states: States, slack: float, price: float) -> int:
    """Charge for idle room, and drop the states that overfill the row. Return how many stay."""
    count = 0
    for old in range(len(states)):
        idle = slack - states[old]["added"]
        states[count] = states[old]
        states[count]["loss"] += price * idle
        count += idle >= 0 or old == 0
    return count


@inlined
def _close(states: States, added: float) -> int:
    """Remove the lowest bit, and keep the better of equal states. Return how many stay."""
    count = 0
    for index in range(len(states)):
        state = states[index]
        state["added"] -= added * (state["flips"] & 1)
        state["flips"] >>= 1
        if count == 0 or states[count - 1]["flips"] != state["flips"]:
            states[count] = state
            count += 1
        elif state["loss"] < states[count - 1]["loss"]:
            states[count - 1] = state
    return count
