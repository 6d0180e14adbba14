"""A batch of frames: the same bits, fading and noise for every receiver."""

import math
from collections.abc import Sequence

import numpy as np

from .. import checks
from ..channels.base import Channel, Noise
from ..config.parts import TableError
from ..conventions import Array, kernels
from ..link import Link, Transmitter
from ..receivers.received import Received
from ..receivers.turbo import TurboReceiver
from ..training.references import MatchedFilterBound
from .tally import Counts
from .trial import Trial

#: Samples handled at a time.
_PIECE = 1 << 16


class FrameTrial(Trial):
    link: Link

    def run(self, batch: int, receivers: Sequence[int], frames: int) -> list[Counts]:
        link, run = self.link, self.experiment.run
        channel, transmitter = self.make_channel(batch), Transmitter(link)
        noise = Noise(self.noise_var_for(channel), self.seed_for(batch, 1))
        first_seed = self.seed_for(batch, 0)
        known = (
            kernels.random_bits(run.known_frames * link.code.k, first_seed)
            if run.known_frames
            else None
        )
        meters = [
            _Meter(self.frame_receiver(index, batch, channel, known), self, frames)
            for index in receivers
        ]

        late = channel.delay * channel.branches.total

        def send(bits: Array, most: int | None = None) -> None:
            nonlocal late
            bits = bits.reshape(-1, link.code.k)
            words, samples = transmitter.send(bits)
            samples = checks.samples(
                "the channel's output", np.ravel(channel.apply(samples[:most]))
            )
            heard, late = noise.apply(samples[late:]), max(late - len(samples), 0)
            heard = channel.branches.shaped(heard)
            heard.flags.writeable = False
            for meter in meters:
                meter.take(bits, words, heard)

        total, step = run.warmup_frames + frames, max(_PIECE // link.frame_length, 1)
        if frames and known is not None:
            send(known)
        while frames and transmitter.frames < total:
            count = min(step, total - transmitter.frames)
            send(kernels.random_bits(count * link.code.k, first_seed + 1 + transmitter.frames))
        # The stream goes on past the last frame, which so is as good as the others.
        ahead = max(meter.receiver.stream.lookahead for meter in meters) + channel.delay
        if frames and ahead:
            send(
                kernels.random_bits(
                    math.ceil(ahead / link.frame_length) * link.code.k, first_seed + 1 + total
                ),
                ahead,
            )
        fades = frames * link.frame_length / channel.coherence if channel.coherence else frames
        return [meter.counts(min(max(fades, 1), frames)) for meter in meters]

    def frame_receiver(
        self, index: int, batch: int, channel: Channel, known: Array | None
    ) -> TurboReceiver:
        link, table = self.link, self.table["receivers"][index]
        given = {
            "constellation": link.constellation,
            "waveform": link.waveform,
            "seed": self.seed_for(batch, 2),
            "samples_per_symbol": channel.branches.samples_per_symbol,
            "antennas": channel.branches.antennas,
        }
        given.update(known_bits=known, keep_iterations=self.experiment.run.by_iteration)
        rule, defaults = table.get("rule", "known_channel"), {}
        kind = str(rule.get("type") if isinstance(rule, dict) else rule).lower().replace("-", "_")
        if kind in ("known_channel", "matched_filter_bound"):
            # Only a part whose arguments ask for the truth gets it.
            given.update(channel=channel, noise_var=self.noise_var_for(channel))
            if hasattr(channel, "taps_at"):
                taps = channel.taps_at(0)
                given.update(
                    taps_at=channel.taps_at, taps=taps[None] if np.ndim(taps) > 1 else taps
                )
            if channel.coherence and "equalizer" in table:
                if kind != "known_channel":
                    raise TableError(f"the rule {kind} needs a channel that does not change")
                defaults["rule"] = "known_channel"
        else:
            given.update(
                taps=[1.0], noise_var=1.0
            )  # the rule replaces these before the first frame
        receiver = self.make_receiver(index, given, **defaults)
        try:
            checks.instance("it", receiver, TurboReceiver).check_start()
        except (TypeError, ValueError) as error:
            raise TableError(f"receivers[{self.experiment.receivers[index]}]: {error}") from None
        receiver.warns = False  # failures are what is being counted
        return receiver


class _Meter:
    """Compares one receiver's frames, as they come out, with those sent."""

    def __init__(self, receiver: TurboReceiver, trial: FrameTrial, frames: int) -> None:
        self.receiver, self._link = receiver, trial.link
        self._warmup = trial.experiment.run.warmup_frames
        self._window = trial.experiment.run.series_frames
        self._frames, self._done = frames, 0
        self._bits = np.empty((0, trial.link.code.k), np.uint8)
        self._words = np.empty((0, trial.link.code.n), np.uint8)
        # By iteration: bit errors, their squares, frame errors and information.
        self._sums = np.zeros((4, receiver.iterations if receiver.keep_iterations else 1))
        self._series = np.zeros(
            (4, math.ceil((self._warmup + frames) / self._window) if self._window else 0)
        )
        self._iterations = 0

    def take(self, bits: Array, words: Array, heard: Array) -> None:
        self._bits, self._words = np.vstack([self._bits, bits]), np.vstack([self._words, words])
        if isinstance(self.receiver.rule, MatchedFilterBound):
            self.receiver.rule.tell(bits)
        out = self.receiver.receive(heard)
        count = min(len(out.ok), self._warmup + self._frames - self._done)
        if count:
            self._count(out, count)
        self._bits = self._bits[count:]
        self._words = self._words[count:]
        self._done = self._done + count

    def _count(self, out: Received, count: int) -> None:
        bits = (out.bits[:, None] if out.bits_by_iteration is None else out.bits_by_iteration)[
            :count
        ]
        llr = (out.llr[:, None] if out.llr_by_iteration is None else out.llr_by_iteration)[:count]
        errors = np.count_nonzero(bits != self._bits[:count, None], 2).astype(float)
        sent = self._words[:count]
        information = np.column_stack(
            [kernels.mutual_information(step, sent, sent.shape[1]) for step in llr.swapaxes(0, 1)]
        )
        information = information.astype(float) * self._link.constellation.bits_per_symbol
        counted = slice(max(self._warmup - self._done, 0), count)
        self._sums += [
            values[counted].sum(0) for values in (errors, errors**2, errors > 0, information)
        ]
        self._iterations += int(out.iterations[counted].sum())
        if self._window:
            windows = (self._done + np.arange(count)) // self._window
            for row, values in zip(
                self._series, (1, errors[:, -1], errors[:, -1] > 0, information[:, -1]), strict=True
            ):
                np.add.at(row, windows, values)

    def counts(self, fades: float) -> Counts:
        names = ("bit_errors", "bit_error_squares", "frame_errors", "information")
        sums = dict(zip(names, self._sums.tolist(), strict=True))
        totals = {
            "frames": self._frames,
            "bits": self._frames * self._link.code.k,
            "iterations": self._iterations,
        }
        return {**totals, "fades": fades, **sums, "series": self._series.T.tolist()}
