"""Whole receivers."""

import time
from collections.abc import Callable

import numpy as np
from equalizers import FRAME, SHORT_TAPS, stock_linear
from gnuradio import blocks, gr
from gnuradio import turboeq as tq
from gnuradio.turboeq.papers.stock import lms_equalizer
from memory import peak_megabytes, resident_megabytes
from timing import block_seconds, random_bits, report

LINK = tq.Link(tq.NrLdpcCode(100, 200), "qpsk", pilots=11, pilot_cycle=1000)
RULES = {
    "tracking": tq.TrackingRule(),
    "gradient, tied": tq.GradientRule(),
    "gradient, free": tq.GradientRule("free"),
}


def air(
    link: tq.Link, frames: int, channel: tq.Channel, esn0_db: float
) -> tuple[np.ndarray, np.ndarray]:
    bits = random_bits(frames, link.code.k)
    return bits, tq.Noise(tq.noise_var_at(esn0_db)).apply(channel.apply(link.transmit(bits)))


def adaptive() -> None:
    bits, samples = air(LINK, 9000, tq.JakesChannel("proakis_c", 1e-5, True, 1), 10)
    lms = block_seconds(
        lambda: lms_equalizer(
            LINK.constellation.points, 11, 0.003, LINK.pilots.symbols[0], "pilots"
        ),
        [samples],
        "F",
        "pilots",  # without a tag it would only filter, and never adapt
    )[0]
    for name, rule in RULES.items():
        seconds, found = block_seconds(
            lambda rule=rule: tq.adaptive_receiver_cb(LINK, rule=rule), [samples], "B"
        )
        fer = tq.frame_error_rate(found.reshape(bits.shape), bits)
        ours = f"{samples.size / seconds / 1e6:.2f} Msym/s, FER {fer:.1e}"
        report(
            f"Adaptive receiver block at 10 dB, {name}",
            ours,
            f"11-tap LMS {samples.size / lms / 1e6:.2f} Msym/s",
            lms / seconds,
            ">= 1",
        )
        if name == "tracking":
            ns = stock_linear("qpsk", SHORT_TAPS, 0.2, 10 * FRAME)[0]
            report(
                "The same",
                ours,
                f"gr-trellis SISO alone {1e3 / ns:.2f} Msym/s",
                ns * 1e-9 * samples.size / seconds,
                ">= 4",
            )


def _wall_seconds(make: Callable[[], gr.basic_block], samples: list[complex], copies: int) -> float:
    times = []
    for _ in range(3):
        top = gr.top_block()
        for _ in range(copies):
            top.connect(blocks.vector_source_c(samples), make(), blocks.null_sink(1))
        start = time.perf_counter()
        top.run()
        times.append(time.perf_counter() - start)
    return min(times)


def two_receivers() -> None:
    long = tq.Link(tq.NrLdpcCode(2000, 4000), "qpsk", pilots=64)
    for link, memory, frames in ((long, 2, 3000), (LINK, 4, 10_000), (LINK, 2, 20_000)):
        samples = air(link, frames, tq.StaticChannel("proakis_c"), 12)[1].tolist()
        one, two = (
            _wall_seconds(lambda k=link, m=memory: tq.adaptive_receiver_cb(k, memory=m), samples, n)
            for n in (1, 2)
        )
        work = f"Two adaptive receivers at once, {link.frame_length}-symbol frames, memory {memory}"
        report(
            work,
            f"{2 * len(samples) / two / 1e6:.2f} Msym/s",
            f"one {len(samples) / one / 1e6:.2f} Msym/s",
            2 * one / two,
            ">= 1.7",
        )


def flat_memory() -> None:
    bits, samples = air(LINK, 1000, tq.StaticChannel("proakis_c"), 14)
    top, meter, key = gr.top_block(), tq.error_meter_bf(100, length_tag_key="frame"), "frame"
    source = blocks.vector_source_c(samples.tolist(), True)
    tagger = blocks.stream_to_tagged_stream(8, 1, 111, key)
    top.connect(source, tagger, tq.adaptive_receiver_cb(LINK, key), meter, blocks.null_sink(4))
    top.connect(
        blocks.vector_source_b(bits.ravel().tolist(), True),
        blocks.stream_to_tagged_stream(1, 1, 100, key),
        (meter, 1),
    )
    top.start()
    sizes = []
    for symbols in (1e7, 1e8):
        while meter.frames() * 111 < symbols:
            time.sleep(0.1)
        sizes.append(resident_megabytes())
    top.stop()
    top.wait()
    report(
        "Memory after 10^8 symbols",
        f"{sizes[1]:.0f} MB, FER {meter.fer():.1e}",
        f"after 10^7 {sizes[0]:.0f} MB",
        sizes[1] / sizes[0],
        "<= 1.02",
    )


def _reception(symbols: int) -> Callable[[], float]:
    link = tq.Link(tq.ConvolutionalCode(symbols - 6), "qpsk")
    bits, samples = air(link, 2, tq.StaticChannel(SHORT_TAPS), 3)

    def receive() -> float:
        equalizer = tq.MapEqualizer(SHORT_TAPS, "qpsk", tq.noise_var_at(3))
        found = tq.TurboReceiver(link, equalizer, iterations=2).receive(samples)
        return tq.bit_error_rate(found.bits[0], bits[0])

    return receive


def frame_memory() -> None:
    (short, _), (long, ber) = (peak_megabytes(_reception, n * FRAME) for n in (10, 100))
    report(
        f"Turbo receiver's memory, {100 * FRAME:,} symbols a frame",
        f"{long:.1f} MB, BER {ber:.1e}",
        f"a tenth of that {short:.1f} MB",
        long / short,
        "<= 10",
    )
