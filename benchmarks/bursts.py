"""The whole burst receiver beside GNU Radio's stock chain."""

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
from gnuradio.turboeq.papers.air import through_the_air
from timing import report

PACKETS, REPEATS = 20, 4


def _wall_seconds(path: str, attach: Callable[[gr.top_block, Any], None]) -> float:
    """The least of three runs. `attach` connects a receiver to the source."""
    times, cores = [], os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(cores)[:2])  # the blocks' threads inherit it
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

    def theirs(top: gr.top_block, source: Any) -> None:
        top.connect(
            source,
            stock.symbol_sync(4),
            digital.costas_loop_cc(0.003, 4),
            # Without a tag it would only filter, and never adapt.
            blocks.stream_to_tagged_stream(8, 1, len(heard[0]) // 4, "start"),
            stock.lms_equalizer(
                transmitter.link.constellation.points, 15, 0.001, PREAMBLE, "start"
            ),
            blocks.null_sink(8),
        )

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
