"""The turbo loop, which every receiver here runs."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..conventions import LLR_LIMIT, Array, ArrayLike, kernels
from ..equalizers.base import Equalizer
from ..files.documents import read_stored, write_stored
from ..files.text import PathLike, blaming
from ..link import Link
from ..registry import part
from ..training.base import Frame, Rule
from .layout import Layout
from .windows import Windows


@dataclass(frozen=True)
class Received:
    """The frames that one call completed."""

    #: (frames, k)
    bits: Array
    #: (frames,): whether the decoder believes the frame is right.
    ok: Array
    #: (frames, n): the equalizer's last LLRs, in codeword order.
    llr: Array
    #: (frames,): turbo iterations taken.
    iterations: Array
    #: (frames,): the rule's estimate, or NaN if it makes none.
    noise_var: Array
    #: With keep_iterations, `bits` and `llr` after each iteration: (frames, iterations, k or n).
    #: A frame that stopped early repeats its last.
    bits_by_iteration: Array | None = None
    llr_by_iteration: Array | None = None
    #: With keep_iterations, the decoder's extrinsic LLRs likewise.
    extrinsic_by_iteration: Array | None = None

    @property
    def information(self) -> Array:
        """(frames,): mutual information per coded bit, estimated from `llr` alone."""
        return kernels.mutual_information(self.llr, None, self.llr.shape[1])


@part("receiver", "turbo")
class TurboReceiver:
    """Any equalizer and any code, exchanging extrinsic LLRs for up to `iterations` passes.

    It stops at the first pass that decodes, unless `early_stop` is off. `inner_iterations` is the
    schedule of an iterative decoder, one number a pass, the last repeating; the decoder keeps its
    messages between passes. With a `rule` the channel is estimated rather than given.
    `known_bits` are the stream's first information bits, as training.

    The stream starts on a frame's first sample. A frame comes out once `lookahead` more samples
    have arrived, or at flush(). The receiver works on its own copies of the equalizer and the rule.
    """

    def __init__(
        self,
        link: Link,
        equalizer: Equalizer,
        iterations: int = 10,
        *,
        early_stop: bool = True,
        inner_iterations: int | Sequence[int] = (),
        rule: Rule | None = None,
        known_bits: ArrayLike = None,
        keep_iterations: bool = False,
    ) -> None:
        self.link: Link = checks.instance("link", link, Link)
        self.equalizer: Equalizer = copy.deepcopy(
            checks.instance("equalizer", equalizer, Equalizer)
        )
        equalizer._check_fits(link.constellation, link.waveform)
        self.iterations = checks.integer("iterations", iterations, 1, 10_000)
        self.early_stop = bool(early_stop)
        self.keep_iterations = bool(keep_iterations)
        schedule = np.ravel(inner_iterations).tolist()
        self._schedule = [checks.integer("inner_iterations", n, 1, 10_000) for n in schedule] or [0]
        self.rule: Rule = (
            Rule() if rule is None else copy.deepcopy(checks.instance("rule", rule, Rule))
        )
        self.rule.attach(link, self.equalizer)
        history = max(self.equalizer.history, self.rule.history)
        self._layout = Layout(link, history, self.equalizer.lookahead, known_bits)
        self.lookahead = self._layout.lookahead
        self._has_start = bool(link.pilots.count) or known_bits is not None or not self.rule.name
        self._begin_stream()

    def receive(self, samples: ArrayLike) -> Received:
        """Takes the next samples, any number of them, and returns the frames completed."""
        self._check_start()
        self._windows.push(checks.samples("samples", samples))
        return self._run()

    def flush(self) -> Received:
        """Ends the stream and returns its last frames. What was learned stays for the next
        stream."""
        received = self._run(ended=True)
        self._begin_stream()
        return received

    def set_equalizer(self, equalizer: Equalizer) -> None:
        """Goes on with another equalizer, such as one for a channel that has changed.

        A rule that learns the channel starts again.
        """
        checks.instance("equalizer", equalizer, Equalizer)
        equalizer._check_fits(self.link.constellation, self.link.waveform)
        self.equalizer = copy.deepcopy(equalizer)
        self.rule.attach(self.link, self.equalizer)

    def save_weights(self, path: PathLike) -> None:
        """Writes what the rule has learned, as JSON."""
        write_stored(path, "weights", {"rule": self.rule.name, **self.rule.state()})

    def load_weights(self, path: PathLike) -> None:
        state = read_stored(path, "weights")
        with blaming(path):
            if state.get("rule") != self.rule.name:
                raise ValueError(
                    f"it is for the rule {state.get('rule')!r}, not {self.rule.name!r}"
                )
            self.rule.restore(state)
        self._has_start = True

    def _start_from(self, taps: Array, doubt: float, noise_var: float, lead: Array) -> None:
        """Begins a new stream with this estimate of the channel. `lead` comes before its first
        frame."""
        self._begin_stream()
        self._windows.skip(lead, 0)
        self.rule.start_from(taps, doubt, noise_var)
        self._has_start = True

    def _check_start(self) -> None:
        if not self._has_start:
            raise ValueError(
                "nothing to learn the channel from: the link has 0 pilots, and there are no "
                "known_bits or loaded weights"
            )

    def _skip(self, samples: Array, frames: int) -> Received:
        """Takes the samples, if any, of frames that were lost."""
        # Without its true neighbours, a frame that waits for its look-ahead is better cut short.
        self._windows.skip(samples, frames)
        return self._run(ended=frames > 0 and samples.size == 0)

    def _begin_stream(self) -> None:
        self._windows = Windows(
            self.link.frame_length, self._layout.history, self._layout.lookahead
        )
        self._past: Array | None = None
        self._past_end = (0, 0)

    def _run(self, ended: bool = False) -> Received:
        passes = [self._receive_frame(*window) for window in self._windows.ready(ended)]
        code = self.link.code

        def stack(rows: Sequence, width: int, dtype: type) -> Array:
            return np.array(rows, dtype).reshape(-1, width)

        bits, ok, llr, iterations, noise_var, history = (
            zip(*passes, strict=True) if passes else ((),) * 6
        )
        kept = [
            np.array([[step[i] for step in steps] for steps in history], dtype).reshape(
                -1, self.iterations, width
            )
            for i, width, dtype in (
                (0, code.k, np.uint8),
                (1, code.n, np.float32),
                (2, code.n, np.float32),
            )
            if self.keep_iterations
        ]
        return Received(
            stack(bits, code.k, np.uint8),
            np.array(ok, bool),
            stack(llr, code.n, np.float32),
            np.array(iterations, np.int32),
            np.array(noise_var, np.float32),
            *kept,
        )

    def _receive_frame(
        self, samples: Array, position: int, start: int, index: int
    ) -> tuple[Any, ...]:
        layout, rule, code = self._layout, self.rule, self.link.code
        known = layout.known(index)
        if self._past is not None and self._past_end == (position + start, index):
            known[: layout.before] = self._past
        # At the stream's ends, the window lacks some of its symbols.
        frame = Frame()
        frame.start, frame.end = start, start + self.link.frame_length
        cut = (layout.history - start) * layout.width
        seen = slice(
            cut, layout.bits - (layout.lookahead + frame.end - len(samples)) * layout.width
        )
        frame.samples, frame.position, frame.known = samples, position, known[seen]

        rule.begin(frame)
        prior = frame.known if rule.first_prior else None
        most = self.iterations + rule.extra_iterations
        state = code._new_state() if most > 1 else None
        history, before = [], None
        for done in range(1, most + 1):
            llr = frame.llr = self.equalizer._detect(samples, prior, position == 0, LLR_LIMIT)
            if len(llr) != layout.bits:
                llr = _widen(llr, seen, layout.bits)
            heard = llr.take(layout.decoder_places)
            told = heard + known.take(layout.decoder_places) if layout.is_told(index) else heard
            inner = self._schedule[min(done, len(self._schedule)) - 1]
            bits, extrinsic, frame.ok, _ = code._decode_frame(told, inner, state)
            feedback = known.copy()
            feedback[layout.word_places] = (
                extrinsic if told is heard else layout.add_known(extrinsic, known)
            )
            prior = frame.feedback = feedback[seen]
            frame._beliefs = None
            heard = heard[code._context :][: code.n] if code._context else heard
            if self.keep_iterations:
                history.append((bits, heard, extrinsic))
            if done == most or (frame.ok and done >= self.iterations):
                break
            if frame.ok and self.early_stop and code._is_settled(bits, before, heard, extrinsic):
                break
            before = bits
            rule.refine(frame)
        rule.learn(frame)

        if layout.before:
            end = layout.before + self.link._symbols * layout.width - cut
            past = frame.beliefs()[max(end - layout.before, 0) : end]
            self._past = (
                past if len(past) == layout.before else np.pad(past, (layout.before - len(past), 0))
            )
            self._past_end = position + frame.end, index + 1
        if history:
            history = history[: self.iterations - 1]
            history += [(bits, heard, extrinsic)] * (self.iterations - len(history))
        return bits, frame.ok, heard, done, rule.noise_var, history


def _widen(llr: Array, seen: slice, size: int) -> Array:
    if len(llr) != seen.stop - seen.start:
        raise ValueError(f"the equalizer gave {len(llr)} LLRs for {seen.stop - seen.start} bits")
    return np.pad(llr, (seen.start, size - seen.stop))
