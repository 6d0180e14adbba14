"""Trellis equalizers beside gr-trellis and IT++."""

import functools
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from gnuradio import digital, trellis
from gnuradio import turboeq as tq
from timing import block_seconds, cpu_seconds, random_bits, report

SHORT_TAPS = (0.5 + 0.3j, -0.4 + 0.6j, 0.2 - 0.3j)
FRAME = 2000


def signal(
    channel: tq.Channel, name: str, count: int, noise_var: float
) -> tuple[np.ndarray, np.ndarray]:
    symbols = tq.Constellation(name)
    bits = random_bits(count * symbols.bits_per_symbol)
    return bits, tq.Noise(noise_var).apply(channel.apply(symbols.map(bits)))


def stock_map(
    channel: tq.Channel, name: str, length: int, noise_var: float, count: int = FRAME
) -> tuple[float, float]:
    """ns a symbol and BER of gr-trellis's sum-product SISO, for a channel of `length` symbols."""
    symbols = tq.Constellation(name)
    size, width = symbols.size, symbols.bits_per_symbol
    # gr-trellis numbers an edge with the newest symbol as its top digit.
    digits = np.arange(size**length)[:, None] // size ** np.arange(length) % size
    table = channel.apply(symbols.points[digits].ravel())[length - 1 :: length] / np.sqrt(noise_var)
    bits, samples = signal(channel, name, count, noise_var)
    values = (samples / np.sqrt(noise_var)).astype(np.complex64).view(np.float32)
    frame = min(count, FRAME)
    arguments = (
        frame,
        -1,
        -1,
        True,
        False,
        trellis.TRELLIS_SUM_PRODUCT,
        2,
        table.astype(np.complex64).view(np.float32).tolist(),
        digital.TRELLIS_EUCLIDEAN,
    )
    inputs = [np.zeros(count * size, np.float32), values]
    seconds, costs = block_seconds(
        lambda: trellis.siso_combined_f(trellis.fsm(size, length), *arguments), inputs, "f"
    )
    decided = costs.reshape(count, size).argmin(1)[:, None] >> np.arange(width)[::-1] & 1
    return seconds / count * 1e9, float(np.mean(decided.ravel() != bits))


def ours(equalizer: tq.Equalizer, bits: np.ndarray, samples: np.ndarray) -> tuple[float, float]:
    """ns a symbol and BER, with all-zero priors as the peers have them."""
    prior = np.zeros(len(bits), np.float32)
    seconds = cpu_seconds(lambda: equalizer.equalize(samples, prior))
    return seconds / len(samples) * 1e9, float(np.mean((equalizer.equalize(samples) > 0) != bits))


@functools.cache
def stock_linear(name: str, taps: tuple, noise_var: float, count: int) -> tuple[float, float]:
    return stock_map(tq.StaticChannel(taps), name, len(taps), noise_var, count)


@functools.cache
def itpp(noise_var: float) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder, "itpp"), Path(__file__).with_name("itpp_map.cc")
        subprocess.run(["g++", "-O2", source, "-litpp", "-o", program], check=True)
        return [
            float(word)
            for word in subprocess.check_output([program, "20000", str(noise_var)]).split()
        ]


def row(
    work: str, found: tuple[float, float], peer: str, theirs: tuple[float, ...], target: str = ""
) -> None:
    cells = [f"{ns:,.0f} ns, BER {ber:.1e}" for ns, ber in (found, theirs)]
    report(work, cells[0], f"{peer} {cells[1]}", theirs[0] / found[0], target)


def map_equalizers() -> None:
    proakis = tuple(tq.channel_taps("proakis_c"))
    for name, taps, noise_var, count, target in (
        ("qpsk", SHORT_TAPS, 0.2, 10 * FRAME, ">= 100"),
        ("qpsk", proakis, 0.1, FRAME, ">= 100"),
        ("bpsk", proakis, 0.3, 10 * FRAME, ">= 60"),
    ):
        equalizer = tq.MapEqualizer(taps, name, noise_var)
        bits, samples = signal(tq.StaticChannel(taps), name, count, noise_var)
        frames = samples.reshape(-1, FRAME)
        ns = ours(equalizer, bits[: len(bits) // len(frames)], frames[0])[0]
        found = ns, float(np.mean((equalizer.equalize(samples) > 0) != bits))
        states = equalizer.constellation.size**equalizer.memory
        work = f"Exact MAP, {name.upper()}, {states} states, a symbol"
        row(work, found, "gr-trellis", stock_linear(name, taps, noise_var, count), target)
    row(work, found, "IT++", itpp(noise_var))


def scaling() -> None:
    equalizer = tq.MapEqualizer(SHORT_TAPS, "qpsk", 0.2)
    costs = {}
    for count in (FRAME, 10 * FRAME, 100 * FRAME):
        costs[count] = ours(equalizer, *signal(tq.StaticChannel(SHORT_TAPS), "qpsk", count, 0.2))[0]
        if count > FRAME:
            before = costs[count // 10]
            report(
                f"MAP, QPSK, 16 states: {count:,} symbols a frame",
                f"{costs[count]:.0f} ns",
                f"a tenth of that {before:.0f} ns",
                costs[count] / before,
                "<= 1.3",
            )


def backward_pass() -> None:
    detector = tq.TDetector("qpsk", 2)
    detector.set_channel(SHORT_TAPS, 0.2)
    bits, samples = signal(tq.StaticChannel(SHORT_TAPS), "qpsk", 1000, 0.2)
    llr = detector.forward(samples)
    d_llr = (1 / (1 + np.exp(-llr)) - bits).astype(np.float32)
    forward = cpu_seconds(lambda: detector.forward(samples))
    backward = cpu_seconds(lambda: detector.backward(d_llr))
    found = f"{backward * 1e6:.0f} ns, BER {np.mean((llr > 0) != bits):.1e}"
    report(
        "T-Detector backward pass, 16 states, a symbol",
        found,
        f"its forward pass {forward * 1e6:.0f} ns",
        backward / forward,
        "<= 2",
    )
