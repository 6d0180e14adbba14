"""Decodes a burst that the quick decoder cannot: one with a long echo, several antennas, or a
carrier or clock that moves fast."""

from dataclasses import replace

import numpy as np

from ...conventions import Array
from ...equalizers.linear import EpEqualizer
from ...receivers.layout import Layout
from ...receivers.loop import Schedule, turbo_loop
from ...receivers.received import Received, joined
from ...receivers.turbo import TurboReceiver
from ...sync.decision_tracker import AGILE, CALM, HELD, Agility, DecisionTracker
from ...sync.wide_acquisition import WideLock
from ...training.base import Rule
from ...training.frame import Frame
from ...training.smoothing import SmoothingRule
from ...training.tracking import TrackingRule
from .decoder import HEADER_ITERATIONS, PIECE, TAP_DRIFT
from .format import HEADER_LINK, BurstFormat, Header
from .packet import Packet, packet_of

#: Turbo iterations, and the equalizer's own in each, of the receivers that it makes itself.
_ITERATIONS, _SELF_ITERATIONS = 6, 1
#: A burst may be longer than nominal by this share, if the clock is off.
_MOST_STRETCH = 1.5e-3


class ThoroughDecoder:
    """It uses `receiver` for the frames if that suits a lock's antennas and taps, and otherwise an
    EP equalizer with a rule that does."""

    def __init__(self, form: BurstFormat, receiver: TurboReceiver, tap_count: int) -> None:
        self._format, self._link, self._keep_symbols = form, form.link, receiver.keep_symbols
        self._receivers = {(receiver.branches.antennas, tap_count): receiver}

    def symbols_needed(self, lock: WideLock, header: Header) -> float:
        """From the lock's start to the last echo of the last frame."""
        framing = self._format.framing
        frames_end = self._format.symbols_for(header.length) - framing.tail
        return (frames_end + lock.taps.shape[1]) * (1 + _MOST_STRETCH)

    def read_header(self, lock: WideLock) -> Header | None:
        """The header, or None if its check fails."""
        preamble, points = self._format.framing.preamble, HEADER_LINK.constellation
        count = HEADER_LINK.frame_length + lock.taps.shape[1]
        known = np.pad(preamble, (0, count))
        equalizer = EpEqualizer(
            lock.taps[None], points, 1 + lock.doubt, self_iterations=_SELF_ITERATIONS
        )
        layout = Layout(HEADER_LINK.word_places, np.zeros(count * points.bits_per_symbol, "f4"))
        # Without the preamble's echoes, the header follows silence.
        echoes = np.array([np.convolve(known, row)[: len(known)] for row in lock.taps])
        for agility in (AGILE, HELD):
            heard = DecisionTracker(lock, known, points, agility).read(len(known)) - echoes
            frame = Frame(
                heard[:, len(preamble) :].T, 0, HEADER_LINK.frame_length, 0, layout.known, points
            )
            passes = turbo_loop(
                frame, layout, equalizer, HEADER_LINK.code, Rule(), Schedule(HEADER_ITERATIONS)
            )
            if header := Header.parse(passes[-1].bits):
                return header
        return None

    def decode(self, lock: WideLock, header: Header, finish: bool) -> Packet | None:
        """The packet if it decodes. If not, None; or if it must `finish`, the failed packet."""
        receiver = self._receiver_for(*lock.taps.shape)
        # The smoothing rule follows fading and a slow carrier by itself, and tracking does not.
        order = (HELD, AGILE, CALM) if isinstance(receiver.rule, SmoothingRule) else (AGILE, CALM)
        packet = None
        for agility in order:
            packet = self._attempt(receiver, lock, header, agility, finish and agility == order[-1])
            if packet and packet.payload is not None:
                break
        return packet if finish or (packet and packet.payload is not None) else None

    def _receiver_for(self, antennas: int, tap_count: int) -> TurboReceiver:
        if (antennas, tap_count) not in self._receivers:
            receiver = self._receivers[antennas, tap_count] = TurboReceiver(
                self._link,
                EpEqualizer([1], self._link.constellation, 1, self_iterations=_SELF_ITERATIONS),
                _ITERATIONS,
                rule=TrackingRule(tap_count) if antennas == 1 else SmoothingRule(tap_count),
                keep_symbols=self._keep_symbols,
                antennas=antennas,
            )
            receiver.warns = False
        return self._receivers[antennas, tap_count]

    def _known(self, start: Array, frames: int, tap_count: int) -> Array:
        """The burst's symbols up to the last frame's echoes, with 0 for those not known."""
        pilots = np.resize(self._link.known_samples(), frames * self._link.frame_length)
        return np.pad(np.concatenate([start, pilots * self._format.scale]), (0, tap_count))

    def _attempt(
        self,
        receiver: TurboReceiver,
        lock: WideLock,
        header: Header,
        agility: Agility,
        finish: bool,
    ) -> Packet | None:
        """Gives up at the first frame that fails, unless it must `finish`."""
        form, scale = self._format, self._format.scale
        frames = form.frames_for(header.length)
        start, (antennas, tap_count) = form.start_symbols(header), lock.taps.shape
        known, points = self._known(start, frames, tap_count), self._link.constellation
        # Once the carrier and the clock are taken out, the start gives sharper taps.
        lock = lock.fitted(DecisionTracker(lock, known, points, agility).read(len(start)), start)
        tracker = DecisionTracker(lock, known, points, agility)
        lead = tracker.read(len(start))[:, -receiver.stream.history - 1 :]
        mending = form.pilot_echoes(header, lock.taps, lead.shape[1])
        lead, spill = lead + mending[:, : lead.shape[1]], mending[:, lead.shape[1] :]
        doubt = (lock.doubt + TAP_DRIFT * lock.esn0 / antennas) * scale**2
        taps = lock.taps * scale
        receiver.start_from(taps[0] if antennas == 1 else taps, float(doubt), 1, lead.T.ravel())

        parts: list[Received] = []
        left, decoded, latest = len(known) - len(start), 0, lock.taps
        piece = max(PIECE // self._link.frame_length, 1) * self._link.frame_length
        while left and decoded < frames:
            samples = tracker.read(min(piece + receiver.lookahead * (not parts), left))
            if not parts:
                samples[:, : spill.shape[1]] += spill[:, : samples.shape[1]]
            left -= samples.shape[1]
            parts.append(receiver.receive(samples[0] if antennas == 1 else samples.T))
            ok, rule = parts[-1].ok[: frames - decoded], receiver.rule
            decoded += len(ok)
            if not ok.all() and not finish:
                return None
            if ok.size and ok[-1] and rule.taps is not None and rule.taps.size == taps.size:
                latest = rule.taps.reshape(-1, antennas).T / scale
                tracker.set_channel(latest, rule.noise_var)
        if decoded < frames:
            # The equalizer looks further ahead than the burst goes, into symbols that are known.
            after = form.symbols_after(frames, receiver.lookahead)
            samples = np.array([np.convolve(after, row)[tap_count : len(after)] for row in latest])
            parts.append(receiver.receive(samples[0] if antennas == 1 else samples.T))

        best = int(np.argmax(np.linalg.norm(lock.taps, axis=1)))
        heard_taps = lock.taps[best] / np.float32(lock.antennas.gains[best])
        packet = packet_of(
            form, header, joined(parts, 0, frames), lock.tuning, heard_taps, lock.esn0
        )
        return replace(packet, swapped=lock.mirrored)
