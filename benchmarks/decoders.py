"""Decoders beside gr-trellis and gr-fec. For srsRAN and AFF3CT, see docs/performance.md."""

import functools

import numpy as np
from gnuradio import fec, trellis
from gnuradio import turboeq as tq
from timing import block_seconds, cpu_seconds, random_bits, report

PAIRS = np.array([[0, 0, 1, 1], [0, 1, 0, 1]], np.float32)


def noisy(code: tq.Code, frames: int, ebn0_db: float) -> tuple[np.ndarray, np.ndarray]:
    bits, bpsk = random_bits(frames, code.k), tq.Constellation("bpsk")
    noise_var = tq.noise_var_at(ebn0_db) / code.rate
    samples = tq.Noise(noise_var).apply(bpsk.map(code.encode(bits)))
    return bits, bpsk.demap(samples, noise_var).reshape(frames, -1)


@functools.cache
def stock_convolutional() -> tuple[float, float, float, float]:
    """ns a step and BER of gr-trellis's SISO and of gr-fec's Viterbi decoder."""
    bits, llr = noisy(tq.ConvolutionalCode(1000), 50, 2)
    inputs = [np.zeros(llr.size, np.float32), -llr.reshape(-1, 2) @ PAIRS]
    fsm = trellis.fsm(1, 2, [0o133, 0o171])
    seconds, costs = block_seconds(
        lambda: trellis.siso_f(fsm, 1006, 0, 0, True, True, trellis.TRELLIS_SUM_PRODUCT),
        inputs,
        "f",
    )
    costs = costs.reshape(50, 1006, 6)[:, :1000]
    siso = seconds / 50_300 * 1e9, np.mean((costs[..., 0] > costs[..., 1]) != bits)
    bits, llr = noisy(tq.ConvolutionalCode(1000), 50, 2)
    soft = np.clip(128 + 8 * llr, 0, 255).astype(np.uint8)
    seconds, found = block_seconds(
        lambda: fec.decoder(
            fec.cc_decoder.make(1000, 7, 2, [109, 79], 0, 0, fec.CC_TERMINATED, False), 1, 1
        ),
        [soft],
        "B",
    )
    return *siso, seconds / found.size * 1e9, np.mean(found != bits.ravel()[: found.size])


def convolutional() -> None:
    code = tq.ConvolutionalCode(1000)
    bits, llr = noisy(code, 50, 2)
    ns = cpu_seconds(lambda: code.decode(llr)) / 50_300 * 1e9
    found = f"{ns:.0f} ns, BER {tq.bit_error_rate(code.decode(llr).bits, bits):.1e}"
    siso, siso_ber, viterbi, viterbi_ber = stock_convolutional()
    report(
        "Exact (133,171) SISO at 2 dB, a step",
        found,
        f"gr-trellis {siso:,.0f} ns, BER {siso_ber:.1e}",
        siso / ns,
        ">= 150",
    )
    report(
        "The same beside hard decisions only",
        found,
        f"gr-fec Viterbi {viterbi:.0f} ns, BER {viterbi_ber:.1e}",
        viterbi / ns,
    )


@functools.cache
def stock_turbo(code: tq.TurboCode) -> tuple[float, float]:
    """Mb/s and BER of gr-trellis's turbo decoder, which leaves out the tails."""
    bits, llr = noisy(code, 32, 0.7)
    steps = llr[:2, : 3 * code.k].reshape(-1, 3)
    # Both constituents give (input, parity); the second's input is not sent.
    labels = np.arange(16) >> np.array([[3], [2], [0]]) & 1
    graph = np.array(
        [
            [(w := u ^ s >> 1 & 1 ^ s & 1) << 2 | s >> 1, 2 * u + (w ^ s >> 2 ^ s & 1)]
            for s in range(8)
            for u in (0, 1)
        ]
    )
    fsm = trellis.fsm(2, 8, 4, *graph.T.tolist())
    table = trellis.interleaver(code.k, code.interleaver.table.tolist())
    arguments = fsm, 0, -1, fsm, 0, -1, table, code.k, 6, trellis.TRELLIS_SUM_PRODUCT
    seconds, found = block_seconds(
        lambda: trellis.pccc_decoder_b(*arguments), [np.float32(-steps @ labels)], "B"
    )
    return found.size / seconds / 1e6, np.mean(found != bits[:2].ravel())


@functools.cache
def lte_code() -> tq.TurboCode:
    return tq.TurboCode(6144, 0o13, 0o15, iterations=6, early_stop=False)


def turbo() -> None:
    code = lte_code()
    bits, llr = noisy(code, 32, 0.7)
    rate = bits.size / cpu_seconds(lambda: code.decode(llr)) / 1e6
    found = f"{rate:.1f} Mb/s, BER {tq.bit_error_rate(code.decode(llr).bits, bits):.1e}"
    theirs, ber = stock_turbo(code)
    report(
        "Exact turbo, 8 states, k 6,144, 6 iterations, batches, 0.7 dB",
        found,
        f"gr-trellis {theirs:.3f} Mb/s, BER {ber:.1e}",
        rate / theirs,
        ">= 300",
    )


def ldpc() -> None:
    for k, frames, timed, ebn0_db in ((8448, 500, 8, 1.6), (100, 20_000, 320, 3)):
        code = tq.NrLdpcCode(k, 2 * k, algorithm="min_sum", iterations=10, early_stop=False)
        bits, llr = noisy(code, frames, ebn0_db)
        fer = tq.frame_error_rate(code.decode(llr).bits, bits)
        bits, llr = bits[:timed], llr[:timed]
        calls = {
            "batches": lambda c=code, x=llr: c.decode(x),
            "single frames": lambda c=code, x=llr: [c.decode_frame(row) for row in x],
        }
        for how, call in calls.items():
            rate = bits.size / cpu_seconds(call) / 1e6
            report(
                f"5G LDPC min-sum, Z {code.lifting_size}, 10 iterations, {how}, {ebn0_db} dB",
                f"{rate:.1f} Mb/s, FER {fer:.1e}",
            )
