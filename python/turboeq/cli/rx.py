"""turboeq rx."""

import argparse
import contextlib
import itertools
import math
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import gr
from tqdm import tqdm

from ..blocks.base import native
from ..blocks.bursts import SampleSink
from ..config.link_file import LinkFile
from ..conventions import Array
from ..files.recordings import Recording, RecordingWriter
from ..modems.bursts import transfer
from ..modems.bursts.decoder import TAP_COUNT, Packet, receiver_defaults
from ..modems.bursts.format import VERSION, default_link
from ..modems.bursts.link_test import LinkTest
from ..modems.bursts.receiver import BurstReceiver
from ..receivers.adaptive import AdaptiveReceiver
from ..training.gradient import GradientRule
from ..training.tracking import TrackingRule
from .devices import add_radio_options, open_device, run_until, sample_rate
from .options import add_command, add_format, one_of, progress_bar, refuse_overwrite

_RULES: dict[str, Callable[[], Any]] = {
    "tracking": lambda: TrackingRule(TAP_COUNT),
    "tracking-pilots": lambda: TrackingRule(TAP_COUNT, "pilots"),
    "gradient": lambda: GradientRule(step=0.01),
    "gradient-free": lambda: GradientRule("free", step=0.01),
}


def add_commands(commands: Any) -> None:
    parser = add_command(commands, "rx", rx)
    parser.add_argument("recording", type=Path, nargs="?", help="SigMF, WAV or raw I/Q")
    parser.add_argument("-o", "--output", type=Path, help="the file to write")
    parser.add_argument(
        "--test", action="store_true", help="measure BER, FER and MI on the packets of tx --test"
    )
    parser.add_argument(
        "--rule",
        choices=_RULES,
        nargs="+",
        help="instead of the link file's; --test compares several",
    )
    parser.add_argument(
        "--record",
        type=Path,
        metavar="FILE",
        help="also write what is heard (.sigmf-meta or .cf32)",
    )
    parser.add_argument(
        "--duration",
        type=float,
        default=math.inf,
        metavar="SECONDS",
        help="stop listening after this long",
    )
    parser.add_argument(
        "--max-size", type=int, default=1 << 30, metavar="BYTES", help="the largest file to accept"
    )
    add_format(parser)
    add_radio_options(parser)


class _Listener:
    """Takes the samples heard, and shows how the link is doing."""

    def __init__(self, options: argparse.Namespace, samples_per_symbol: float) -> None:
        link_file = LinkFile(options.link) if options.link else None
        link = link_file.link if link_file else default_link()
        if len(options.rule or ()) > 1 and not options.test:
            raise ValueError("only --test compares several rules")
        self.receivers = {
            name: BurstReceiver(
                link,
                samples_per_symbol,
                AdaptiveReceiver(link, **receiver_defaults(link) | {"rule": _RULES[name]()}),
                options.test,
            )
            for name in options.rule or ([] if link_file else ["tracking"])
        }
        if link_file and not options.rule:
            self.receivers[link_file.path.name] = link_file.burst_receiver(
                samples_per_symbol, options.test
            )
        self.tests = {
            name: LinkTest(receiver) for name, receiver in self.receivers.items() if options.test
        }
        self.file: transfer.FileAssembler | None = None
        self.writer: RecordingWriter | None = None
        self.bar: tqdm | None = None
        self.symbol_rate: float | None = None

    @property
    def counts(self) -> dict[str, int]:
        return next(iter(self.receivers.values())).counts

    def take(self, samples: Array, last: bool) -> None:
        if self.writer:
            self.writer.write(samples)
        for name, receiver in self.receivers.items():
            for packet in receiver.receive(samples) + (receiver.flush() if last else []):
                if self.file and packet.payload is not None:
                    self.file.add(packet.payload)
                if self.tests:
                    self.tests[name].add(packet)
                self._show(packet)
        if self.bar is not None:
            self.bar.update(len(samples))

    def _show(self, packet: Packet) -> None:
        offset = (
            f"{packet.frequency_offset * self.symbol_rate:+.0f} Hz"
            if self.symbol_rate
            else f"{packet.frequency_offset:+.2%}"
        )
        share = (
            f", file {self.file.held / self.file.size:.0%}" if self.file and self.file.size else ""
        )
        if self.bar is not None:
            text = (
                f"{self.counts['decoded']} good, {self.counts['failed']} bad, "
                f"Es/N0 {packet.esn0_db:.1f} dB, {offset}{share}"
            )
            self.bar.set_description_str(text, refresh=False)

    def is_done(self) -> bool:
        return bool(self.file and self.file.complete)


def rx(options: argparse.Namespace) -> int:
    """Receive a file from a radio or a recording.

    With parts missing it keeps the rest in OUTPUT.partial, lists the gaps and exits with 1. A later
    run with the same OUTPUT fills them in.
    """
    one_of(options.recording, options.device, "a recording or --device")
    one_of(options.output, options.test or None, "-o or --test")
    if options.recording and options.duration != math.inf:
        raise ValueError("--duration is for a device: a recording is read to its end")
    recording = Recording(options.recording, options.format) if options.recording else None
    told = recording.fields.get("turboeq:samples_per_symbol", 4) if recording else 4
    listener = _Listener(options, told if options.sps is None else options.sps)
    source = None if recording else open_device(options, False)
    rate = sample_rate(options, recording.sample_rate if recording else None)
    samples_per_symbol = next(iter(listener.receivers.values())).samples_per_symbol
    if options.rate or (recording and recording.sample_rate):
        listener.symbol_rate = rate / samples_per_symbol
    inputs = options.recording, recording.path if recording else None, options.link
    for path in filter(
        None,
        (
            options.output,
            options.record,
            options.record and options.record.with_suffix(".sigmf-data"),
        ),
    ):
        refuse_overwrite(path, *inputs)
    with contextlib.ExitStack() as stack:
        if options.output:
            listener.file = stack.enter_context(
                contextlib.closing(transfer.FileAssembler(options.output, options.max_size))
            )
        if options.record:
            fields = {"format_version": VERSION, "samples_per_symbol": samples_per_symbol}
            listener.writer = stack.enter_context(
                contextlib.closing(RecordingWriter(options.record, rate, options.frequency, fields))
            )
        listener.bar = stack.enter_context(
            progress_bar(recording.length if recording else None, "listening", " samples")
        )
        # Ctrl-C is how a user ends it: report what there is.
        stack.enter_context(contextlib.suppress(KeyboardInterrupt))
        if recording:
            for chunk in itertools.takewhile(
                lambda _: options.record or not listener.is_done(), recording.chunks()
            ):
                listener.take(chunk, False)
        else:
            top, sink = gr.top_block(), native.PacketBlock("listener", SampleSink(listener.take))
            # A burst is decoded all at once, and the radio must not overflow meanwhile.
            source.set_min_output_buffer(1 << 21)  # type: ignore[union-attr]
            top.connect(source, sink)
            deadline = time.monotonic() + options.duration
            with contextlib.suppress(KeyboardInterrupt):
                run_until(top, sink, lambda: listener.is_done() or time.monotonic() > deadline)
        listener.take(np.empty(0, np.complex64), True)
    return _report(listener, options)


def _report(listener: _Listener, options: argparse.Namespace) -> int:
    counts, file = listener.counts, listener.file
    print(
        "Bursts: "
        + (", ".join(f"{count:,} {kind}" for kind, count in sorted(counts.items())) or "none found")
    )
    for name, test in listener.tests.items():
        print(f"{name}: {test.summary()}")
    problems = sorted(file.problems) if file else []
    if counts["another link"]:
        problems.append("some bursts were sent with another link: give both ends the same --link")
    if counts["another version"]:
        problems.append("some bursts are of a newer format: update gr-turboeq")
    if not counts["decoded"] and not counts["failed"] and not problems:
        problems.append("no burst was heard: check the frequency, the rate, --sps and --format")
    if file and file.complete:
        print(f"Wrote {options.output}: {file.size:,} bytes, checksum correct.")
    elif file and file.size is not None:
        gaps = ", ".join(f"{start}-{end - 1}" for start, end in file.gaps()[:50]) + ", ..." * (
            len(file.gaps()) > 50
        )
        problems.append(
            f"the file is incomplete; missing bytes: {gaps}. The rest is in {file.partial}. Send "
            f"it again, as with tx --repeat, to the same rx command"
        )
    for problem in problems:
        print(f"turboeq: {problem}", file=sys.stderr)
    return int(
        not (file.complete if file else any(test.bursts for test in listener.tests.values()))
    )
