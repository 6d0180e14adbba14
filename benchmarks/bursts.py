"""The burst and stream receivers beside GNU Radio's stock chain."""

import os
import tempfile
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from gnuradio import blocks, digital, gr
from gnuradio import turboeq as tq
from gnuradio.turboeq.modems.bursts.format import PREAMBLE
from gnuradio.turboeq.papers import stock
from gnuradio.turboeq.papers.air import through_the_air, with_an_echo
from timing import random_bits, report

PACKETS, REPEATS = 20, 4
STREAM_SYMBOLS = 2_000_000


def _wall_seconds(path: str, attach: Callable[[gr.top_block, Any], None], count: int = 2) -> float:
    """The least of three runs. `attach` connects a receiver to the source."""
    times, cores = [], os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(cores)[:count])  # the blocks' threads inherit it
    try:
        for _ in range(3):
            top = gr.top_block()
            attach(top, blocks.file_source(8, path))
            start = time.perf_counter()
            top.run()
            times.append(time.perf_counter() - start)
    finally:
        os.sched_setaffinity(0, cores)
    return min(times)


def _stock_chain(link: tq.Link, period: int, training: np.ndarray) -> Callable[..., None]:
    def attach(top: gr.top_block, source: Any) -> None:
        top.connect(
            source,
            stock.symbol_sync(4),
            digital.costas_loop_cc(0.003, 4),
            # Without a tag it would only filter, and never adapt.
            blocks.stream_to_tagged_stream(8, 1, period, "start"),
            stock.lms_equalizer(link.constellation.points, 15, 0.001, training, "start"),
            blocks.null_sink(8),
        )

    return attach


def stream_receiver() -> None:
    short, long = (tq.Link(tq.NrLdpcCode(k, 2 * k), "qpsk", n) for k, n in ((100, 11), (1008, 16)))
    for link in short, long:
        bits = random_bits(STREAM_SYMBOLS // link.frame_length, link.code.k)
        heard = with_an_echo(tq.StreamTransmitter(link).send(bits), 10, np.random.default_rng(0))
        sinks = []

        def ours(top: gr.top_block, source: Any, link: tq.Link = link, sinks: list = sinks) -> None:
            sinks.append(blocks.vector_sink_b())
            top.connect(source, tq.stream_receiver_cb(link), sinks[-1])

        theirs = _stock_chain(link, STREAM_SYMBOLS, link.pilots.symbols[0])
        with tempfile.NamedTemporaryFile() as file:
            (heard / heard.std()).tofile(file.name)
            for cores in 1, 2:
                rate, peer = (
                    len(heard) / 4e6 / _wall_seconds(file.name, way, cores)
                    for way in (ours, theirs)
                )
                found = np.array(sinks[-1].data(), np.uint8).reshape(-1, link.code.k)
                lost = {row.tobytes() for row in bits[:-1]} - {row.tobytes() for row in found}
                report(
                    f"Stream receiver block, {link.frame_length}-symbol frames, cores: {cores}",
                    f"{rate:.2f} Msym/s, FER {len(lost) / len(bits):.1e}",
                    f"symbol sync, Costas loop and 15-tap LMS, no decoder {peer:.2f} Msym/s",
                    rate / peer,
                    ">= 1",
                )


def burst_receiver() -> None:
    rng, transmitter = np.random.default_rng(0), tq.BurstTransmitter()
    heard = [
        through_the_air(transmitter.burst(rng.bytes(1500)), 12, rng).samples for _ in range(PACKETS)
    ]
    # The stock chain has no gain control, so both get unit power.
    samples = np.tile(np.concatenate([burst / burst.std() for burst in heard]), REPEATS)
    stores = []

    def ours(top: gr.top_block, source: Any) -> None:
        receiver = tq.burst_receiver_c()
        stores.append(blocks.message_debug())
        top.connect(source, receiver)
        top.msg_connect(receiver, "pdus", stores[-1], "store")

    theirs = _stock_chain(transmitter.link, len(heard[0]) // 4, PREAMBLE)
    with tempfile.NamedTemporaryFile() as file:
        samples.tofile(file.name)
        rate, peer = (len(samples) / 4e6 / _wall_seconds(file.name, way) for way in (ours, theirs))
    lost = 1 - min(store.num_messages() for store in stores) / (PACKETS * REPEATS)
    report(
        "Burst receiver block on two cores, 1,500-byte packets at 12 dB",
        f"{rate:.2f} Msym/s, PER {lost:.1e}",
        f"symbol sync, Costas loop and 15-tap LMS, no decoder {peer:.2f} Msym/s",
        rate / peer,
        ">= 1",
    )
