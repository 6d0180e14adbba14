"""From a search's candidates to a signal that is known to be there."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..conventions import Array, certain
from ..receivers.received import Received
from ..receivers.turbo import TurboReceiver
from ..training.base import Rule
from .blind_search import BlindSearch
from .follower import Follower
from .front_end import FrontEnd
from .pilot_search import Candidate, PilotSearch
from .sounding import Sounding
from .tuning import Tuning

#: One frame of noise passes a short code's decoder now and then. Two at a candidate do not.
_PROOF = 2
#: Below this share of a single path's timing line, all sampling phases are about as good.
_WEAK_LINE = 0.25


class Acquired(NamedTuple):
    candidate: Candidate
    #: Whether frames decode there. Otherwise only the pilots are beyond doubt.
    decodes: bool
    #: The delay of the strongest path, in symbols.
    delay: float


def _polished(front: FrontEnd, tuning: Tuning, sounding: Sounding) -> Tuning:
    """The tuning, with the errors taken out that a sounding of its frames shows."""
    frequency, variance = sounding.frequency()
    if frequency**2 > variance:
        tuning = replace(tuning, frequency=tuning.frequency + frequency)
    if front.rate > 1 and abs(line := sounding.timing_line()) > _WEAK_LINE * front.roll_off / 8:
        tuning = tuning.from_symbol(-np.angle(line) / (2 * np.pi))
    return tuning


def _earliest(
    front: FrontEnd, receiver: TurboReceiver, candidate: Candidate, out: Received, skipped: int
) -> Candidate:
    """A rule that starts cold loses a few frames. What the next ones teach wins those back, and
    the frames that were `skipped` before the candidate."""
    link, first = receiver.link, int(np.argmax(out.ok))

    def from_frame(frame: int, training: Array | None) -> Candidate:
        return Candidate(
            candidate.tuning.from_symbol(frame * link.frame_length),
            (candidate.cycle_index + frame) % link.pilots.cycle,
            True,
            training,
            (first - frame) * link.frame_length,
        )

    if receiver.branches.total > 1 or type(receiver.rule).start_from is Rule.start_from:
        return from_frame(first, None)
    decoded = out.bits[first:][np.logical_and.accumulate(out.ok[first:])]
    training, _ = link.soft_samples(
        certain(link.code.encode(decoded)), candidate.cycle_index + first
    )
    frame = first
    while (
        frame > -skipped
        and Follower(front, receiver, from_frame(frame - 1, training)).trial(1).ok[0]
    ):
        frame -= 1
    return from_frame(frame, training)


def acquire(
    front: FrontEnd, search: PilotSearch | BlindSearch, receiver: TurboReceiver, near: Tuning
) -> Acquired | None:
    """Searches from symbol 0 of `near` on, and tries the receiver on what is found.

    The result starts at the first frame that decodes, with the tuning that those frames give.
    """
    link, candidates = receiver.link, search.find(front, near)
    fallback, most = None, -np.inf
    # Samples may have been lost in the first frames, and a rule that starts on those goes astray.
    for skipped in sorted({0, search.frames // 4}):
        for found in candidates:
            if skipped and found.training is not None:  # a blind search has skipped those itself
                continue
            candidate = found._replace(
                tuning=found.tuning.from_symbol(skipped * link.frame_length),
                cycle_index=(found.cycle_index + skipped) % link.pilots.cycle,
            )
            trial = Follower(front, receiver, candidate)
            out = trial.trial(search.frames - skipped)
            sounding, _ = trial.sounding(out, len(out.ok))
            if np.count_nonzero(out.ok) >= _PROOF:
                polished = candidate._replace(tuning=_polished(front, candidate.tuning, sounding))
                earliest = _earliest(front, receiver, polished, out, skipped)
                return Acquired(earliest, True, sounding.strongest())
            if (
                found.is_sure
                and not skipped
                and (worth := np.mean(out.information + out.ok)) > most
            ):
                fallback, most = Acquired(found, False, sounding.strongest()), worth
    return fallback
