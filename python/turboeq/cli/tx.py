"""turboeq tx."""

import argparse
import contextlib
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gnuradio import gr
from tqdm import tqdm

from .. import checks
from ..blocks.base import native
from ..blocks.bursts import BurstSource
from ..config.link_file import LinkFile
from ..conventions import Array
from ..files.recordings import RecordingWriter
from ..modems.bursts import transfer
from ..modems.bursts.format import MAX_PAYLOAD, VERSION
from ..modems.bursts.transmitter import BurstTransmitter
from .devices import LENGTH_TAG, add_radio_options, open_device, run_until, sample_rate
from .options import add_command, one_of, progress_bar, refuse_overwrite


def add_commands(commands: Any) -> None:
    parser = add_command(commands, "tx", tx)
    parser.add_argument("file", type=Path, nargs="?", help="the file to send")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        help="write a recording (.sigmf-meta or .cf32) instead of sending",
    )
    parser.add_argument(
        "--test", type=int, metavar="N", help="send N known packets instead of a file"
    )
    parser.add_argument(
        "--repeat",
        type=int,
        nargs="?",
        const=2,
        default=1,
        metavar="N",
        help="send it all N times (2 if not given); 0 is until Ctrl-C",
    )
    parser.add_argument("--packet-bytes", type=int, default=1500)
    parser.add_argument(
        "--padding", type=int, default=256, help="symbols of silence after each burst"
    )
    add_radio_options(parser)


def tx(options: argparse.Namespace) -> None:
    """Send a file through a radio, or write its bursts to a recording."""
    one_of(options.file, options.test, "a file or --test")
    one_of(options.device, options.output, "--device or -o")
    link = LinkFile(options.link).link if options.link else None
    transmitter = BurstTransmitter(link, 4 if options.sps is None else options.sps, options.padding)
    size = checks.integer(
        "--packet-bytes",
        options.packet_bytes,
        transfer.OVERHEAD + 1 if options.file else 0,
        MAX_PAYLOAD,
    )
    repeat = checks.integer("--repeat", options.repeat, 0 if options.device else 1)
    rate = sample_rate(options)
    if options.file and not options.file.is_file():
        raise ValueError(f"{options.file} is not a file")
    count = (
        max(-(-options.file.stat().st_size // (size - transfer.OVERHEAD)), 1)
        if options.file
        else checks.integer("--test", options.test, 1)
    )

    def bursts(bar: tqdm) -> Iterator[Array]:
        for _ in range(repeat) if repeat else itertools.count():
            for packet in (
                transfer.file_packets(options.file, size) if options.file else range(count)
            ):
                yield (
                    transmitter.burst(packet)
                    if isinstance(packet, bytes)
                    else transmitter.test_burst(size)
                )
                bar.update()

    sink = open_device(options, True) if options.device else None
    with progress_bar(count * repeat or None, "sending", " bursts") as bar:
        if sink:
            top = gr.top_block()
            source = native.PacketBlock("bursts", BurstSource(bursts(bar), LENGTH_TAG))
            top.connect(source, sink)
            run_until(top, source, lambda: False)
        else:
            for path in (
                options.output,
                options.output.with_suffix(".sigmf-data"),
                options.output.with_suffix(".sigmf-meta"),
            ):
                refuse_overwrite(path, options.file, options.link)
            fields = {
                "format_version": VERSION,
                "samples_per_symbol": transmitter.samples_per_symbol,
            }
            with contextlib.closing(
                RecordingWriter(options.output, rate, options.frequency, fields)
            ) as writer:
                for samples in bursts(bar):
                    writer.write(samples)
    print(
        f"{'Sent' if sink else 'Wrote'} {count * repeat:,} "
        f"bursts{'' if sink else f' to {options.output}'}."
    )
