"""From a search's candidates to a signal that is known to be there."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..receivers.turbo import TurboReceiver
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


def acquire(
    front: FrontEnd, search: PilotSearch | BlindSearch, receiver: TurboReceiver, near: Tuning
) -> Acquired | None:
    """Searches from symbol 0 of `near` on, and tries the receiver on what is found.

    The result starts at the first frame that decoded, with the tuning that those frames give.
    """
    fallback = None
    for candidate in search.find(front, near):
        trial = Follower(front, receiver, candidate)
        out = trial.trial(search.frames)
        sounding, _ = trial.sounding(out, len(out.ok))
        delay = sounding.strongest()
        if np.count_nonzero(out.ok) >= (1 if candidate.is_sure else _PROOF):
            first, length = int(np.argmax(out.ok)), receiver.link.frame_length
            tuning = _polished(front, candidate.tuning, sounding).from_symbol(first * length)
            training = None if candidate.training is None else candidate.training[first * length :]
            index = (candidate.cycle_index + first) % receiver.link.pilots.cycle
            return Acquired(Candidate(tuning, index, True, training), True, delay)
        if candidate.is_sure:
            fallback = fallback or Acquired(candidate, False, delay)
    return fallback
