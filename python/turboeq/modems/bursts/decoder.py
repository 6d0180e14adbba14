"""The quick decoder: one burst of version 1 on one antenna, given a lock on its preamble."""

from dataclasses import replace
from typing import Any

import numpy as np

from ... import checks
from ...equalizers.known_channel import ShorteningEqualizer
from ...equalizers.linear import EpEqualizer
from ...link import Link
from ...receivers.adaptive import AdaptiveReceiver, default_memory, filter_length_for
from ...receivers.received import Received, joined
from ...receivers.turbo import TurboReceiver
from ...sync.front_end import FrontEnd
from ...sync.loops import ClockLoop
from ...sync.preamble import Lock, PreambleSearch, refine
from ...sync.sounding import Sounding, sound
from ...training.tracking import TrackingRule
from .format import HEADER_LINK, PAYLOAD_START, PREAMBLE, SIGNS, TAIL, VERSION, BurstFormat, Header
from .packet import Packet, packet_of

SEARCH = PreambleSearch(PREAMBLE, SIGNS)
#: Echoes over six symbols, and the pulse's skirts on either side.
TAP_COUNT = 14
#: One period of the preamble.
_MOST_TAPS = 32
#: Symbols from which the frequency or the clock is measured, and how often the clock is.
PIECE, _CLOCK_PIECES = 1000, 3
#: So many measurements find the clock's rate.
_SETTLING_MEASUREMENTS = 3
#: Standard deviations of the timing at the first measurement, in symbols, and of the clock's error.
_FIRST_CLOCK = 0.02, 1e-4
#: Tried in turn while the first frame fails, in cycles over a piece: the preamble leaves about as
#: much.
_FREQUENCY_TRIES = (0, 0.07, -0.07)
#: By the first frame, the taps will have moved by about this share of their energy.
TAP_DRIFT = 0.003
#: Turbo iterations for a header.
HEADER_ITERATIONS = 3


def receiver_defaults(link: Link) -> dict[str, Any]:
    """AdaptiveReceiver's arguments for bursts, with a trellis of at most 512 edges."""
    return {
        "memory": default_memory(link),
        "iterations": 4,
        "filter_length": filter_length_for(TAP_COUNT),
        "rule": TrackingRule(TAP_COUNT),
    }


def frame_receiver(
    form: BurstFormat, given: TurboReceiver | None, antennas: int = 1, keep_symbols: bool = False
) -> tuple[TurboReceiver, int]:
    """The `given` receiver once checked, or else the usual one; and the taps to start it with."""
    link, is_short = form.link, form.framing.version == VERSION
    if given is not None:
        receiver = checks.instance("receiver", given, TurboReceiver)
    elif is_short:
        receiver = AdaptiveReceiver(link, **receiver_defaults(link))
    else:
        equalizer = EpEqualizer([1], link.constellation, 1, self_iterations=1)
        receiver = TurboReceiver(link, equalizer, 6, rule=TrackingRule(form.framing.most_taps))
    if receiver.link is not link:
        raise ValueError("the receiver must be one for the same link")
    if receiver.branches.samples_per_symbol != 1 or receiver.branches.antennas not in (1, antennas):
        raise ValueError(
            f"the receiver must take one sample a symbol from {antennas} antennas, not "
            f"{receiver.branches.samples_per_symbol} from {receiver.branches.antennas}"
        )
    most = _MOST_TAPS if is_short else form.framing.most_taps
    tap_count = checks.integer(
        "the rule's tap_count", receiver.rule.tap_count or TAP_COUNT, 4, most
    )
    # A rule that cannot start from a preamble says so here, rather than at the first burst.
    receiver.start_from(np.ones(tap_count, np.complex64), 0, 1, np.empty(0, np.complex64))
    receiver.warns = False
    receiver.keep_symbols |= bool(keep_symbols)
    return receiver, tap_count


class _CentreOnly(Sounding):
    """For a clock loop that leaves the sampling phase alone, and so ignores the costly line."""

    def timing_line(self) -> complex:
        return 0j


class BurstDecoder:
    """Reads from `front`. `receiver` replaces the usual AdaptiveReceiver for the link's frames."""

    def __init__(
        self, form: BurstFormat, front: FrontEnd, receiver: TurboReceiver | None = None
    ) -> None:
        self._format, self._front, self.link = form, front, form.link
        self._frames, self.tap_count = frame_receiver(form, receiver)
        flat = np.ones(self.tap_count, np.complex64)
        equalizer = ShorteningEqualizer(
            flat, "qpsk", 1, filter_length=filter_length_for(self.tap_count)
        )
        self._headers = TurboReceiver(HEADER_LINK, equalizer, HEADER_ITERATIONS)
        self._headers.warns = False

    def read_header(self, lock: Lock) -> Header | None:
        """The header, or None if its check fails."""
        reader, lead = self._headers, self._headers.stream.history + 1
        heard = self._front.read(
            lock.tuning, len(PREAMBLE) - lead, lead + HEADER_LINK.frame_length + reader.lookahead
        )
        reader.start_from(*lock.fit, heard[:lead])
        return Header.parse(reader.receive(heard[lead:]).bits[0])

    def decode(self, lock: Lock, header: Header, told: bool = False) -> Packet:
        """If `told`, the lock's frequency and clock are the true ones, and stay as they are."""
        form, frames = self._format, self._format.frames_for(header.length)
        first = min(max(PIECE // self.link.frame_length, 1), frames)
        # The first frames, once decoded, fix the frequency far better than the preamble can.
        known = header.symbols()
        rough = refine(self._front, lock.tuning, known, self.tap_count, 1, told)
        for change in _FREQUENCY_TRIES[: 1 if told else None]:
            tuning = replace(
                rough.tuning,
                frequency=rough.tuning.frequency + change / (first * self.link.frame_length),
            )
            lock = refine(self._front, tuning, known, self.tap_count, 0) if change else rough
            parts = self._demodulate(lock, header, first, told)
            if all(part.ok.all() for part in parts):
                break
        else:
            lock = rough
        bits = np.concatenate([part.bits for part in parts])[:first]
        decoded = all(part.ok.all() for part in parts)
        if decoded and frames > first:
            known = np.concatenate([known, form.lead, self.link.transmit(bits) * form.scale])
            lock = refine(self._front, lock.tuning, known, self.tap_count, 1, told)
        if frames > first or not decoded:
            parts = self._demodulate(lock, header, frames, told)
        if decoded and not told and not all(part.ok.all() for part in parts):
            # Echoes that fade against each other look like a clock error, so try without steering.
            again = self._demodulate(lock, header, frames, True)
            parts = max(parts, again, key=lambda run: sum(part.ok.sum() for part in run))
        received = joined(parts, 0, frames)
        return packet_of(form, header, received, lock.tuning, lock.fit.taps, lock.fit.esn0)

    def _demodulate(
        self, lock: Lock, header: Header, frames: int, hold_clock: bool
    ) -> list[Received]:
        """Runs the receiver on the first frames, steering the clock to hold the taps in place."""
        receiver, front, length = self._frames, self._front, self.link.frame_length
        tuning, lead, scale = lock.tuning, receiver.stream.history + 1, self._format.scale
        doubt = (lock.fit.doubt + TAP_DRIFT * lock.fit.esn0 * lock.fit.noise_var) * scale**2
        before = front.read(tuning, PAYLOAD_START - lead, lead)
        mending = self._format.pilot_echoes(header, lock.fit.taps[None], lead)[0]
        count = min(lead, PAYLOAD_START)
        before[-count:] += mending[:count]
        receiver.start_from(lock.fit.taps * scale, float(doubt), lock.fit.noise_var, before)
        parts: list[Received] = []
        # The preamble chose the best sampling phase, so the loop only has to hold it.
        clock, decoded, sounded = ClockLoop(*_FIRST_CLOCK, roll_off=0), 0, 0.0
        done, end = PAYLOAD_START, PAYLOAD_START + frames * length + min(receiver.lookahead, TAIL)
        piece = max(PIECE // length, 1) * length
        while done < end:
            count = min(
                piece * (_CLOCK_PIECES if parts else 1) + receiver.lookahead * (not parts),
                end - done,
            )
            parts.append(out := receiver.receive(front.read(tuning, done, count)))
            done, decoded = done + count, decoded + len(out.ok)
            last = piece // length
            # Once the clock is known, the last few frames need no measurement of their own.
            worthwhile = piece * (_CLOCK_PIECES if len(parts) > _SETTLING_MEASUREMENTS else 1)
            if (
                hold_clock
                or end - done < worthwhile
                or len(out.ok) < last
                or not out.ok[-last:].all()
            ):
                continue
            sent = self.link.modulate_words(self.link.code.encode(out.bits[-last:]), decoded - last)
            first = PAYLOAD_START + (decoded - last) * length
            found = sound(
                front, tuning, first, sent, np.zeros(len(sent), np.float32), self.tap_count
            )
            middle = first + len(sent) / 2
            ahead = tuning.from_symbol(done)
            ahead = clock.steer(
                ahead,
                _CentreOnly(**vars(found)),
                middle - sounded,
                done - middle,
                piece * _CLOCK_PIECES,
            )
            tuning, sounded = ahead.from_symbol(-done), middle
        return [*parts, receiver.flush()] if receiver.lookahead > TAIL else parts
