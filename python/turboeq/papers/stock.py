"""GNU Radio's own receiver blocks, to compare with."""

import tempfile
from typing import Any

import numpy as np
from gnuradio import blocks, digital, filter, gr

from ..channels.base import Channel, Noise
from ..codes.base import Uncoded
from ..conventions import Array, kernels
from ..link import Link
from ..modems.bursts.format import PAYLOAD_START, ROLL_OFF, TAIL, BurstFormat
from .air import Heard


def lms_equalizer(
    points: Array, taps: int, step: float, training: Array, tag: str, sps: int = 1
) -> Any:
    """It trains on `training` from each `tag` on, and on its own decisions in between."""
    decisions = digital.constellation_calcdist(points.tolist(), [], 4, 1).base()
    algorithm = digital.adaptive_algorithm_lms(decisions, step).base()
    return digital.linear_equalizer(taps, sps, algorithm, True, training.tolist(), tag)


def lms_chain(link: Link, taps: int, step: float) -> list[Any]:
    """Blocks that turn a link's samples into estimates of its symbols. Its pilots must not
    change."""
    return [
        blocks.skiphead(8, taps // 2 + 2),  # centres the filter on a channel of five taps
        blocks.stream_to_tagged_stream(8, 1, link.frame_length, "pilots"),
        lms_equalizer(link.constellation.points, taps, step, link.pilots.symbols[0], "pilots"),
    ]


def best_case_llrs(link: Link, estimates: Array, sent: Array) -> Array:
    """(frames, n) LLRs from rows of estimated symbols. The stock equalizer gives no LLRs, so each
    row's gain and error variance are measured against the symbols sent, which only flatters it."""
    estimates = np.nan_to_num(estimates, posinf=0, neginf=0).clip(-1e3, 1e3).astype(np.complex64)
    gain = np.mean(estimates * sent.conj(), 1, keepdims=True).real.clip(1e-3)
    error = np.mean(np.abs(estimates / gain - sent) ** 2, 1).clip(1e-6)
    llr = link.constellation.kernel.demap(estimates / gain, error, None)
    return llr.reshape(-1, link.known_llr.shape[1])[:, link.word_places]


def symbol_sync(samples_per_symbol: int) -> Any:
    """The matched filter and a slow timing loop, for an input of about unit power."""
    taps = filter.firdes.root_raised_cosine(
        32, 32 * samples_per_symbol, 1, ROLL_OFF, 32 * 11 * samples_per_symbol
    )
    return digital.symbol_sync_cc(
        digital.TED_SIGNAL_TIMES_SLOPE_ML,
        samples_per_symbol,
        0.002,
        1,
        1,
        0.002,
        1,
        digital.constellation_qpsk().base(),
        digital.IR_PFB_MF,
        32,
        taps,
    )


def run_through(samples: Array, *chain: Any) -> Array:
    with tempfile.NamedTemporaryFile() as given, tempfile.NamedTemporaryFile() as made:
        samples.astype(np.complex64).tofile(given.name)
        top, sink = gr.top_block(), blocks.file_sink(8, made.name)
        top.connect(blocks.file_source(8, given.name), *chain, sink)
        top.run()
        sink.close()
        return np.fromfile(made.name, np.complex64)


def decode_burst(
    form: BurstFormat, sent: Array, heard: Heard, taps: int, step: float, loop: float
) -> Array:
    """The frames' bits by symbol sync, a Costas loop and an LMS equalizer, from 4 samples a symbol.

    Those cannot acquire a burst, so they get its true start and frequency, its gain and no DC. The
    equalizer trains on all that precedes the frames, eight times over.
    """
    samples = heard.samples[int(heard.start) - 200 :]
    samples = (samples - samples.mean()) * np.exp(
        -2j * np.pi * heard.frequency * np.arange(len(samples)) / 4
    )
    symbols = run_through(samples / samples.std(), symbol_sync(4), digital.costas_loop_cc(loop, 4))
    symbols = np.pad(symbols / symbols.std(), (0, 200))
    known = sent[:PAYLOAD_START]
    first = int(np.argmax(np.abs(np.correlate(symbols[: PAYLOAD_START + 100], known)))) + taps // 2
    symbols = np.concatenate([np.tile(symbols[first : first + PAYLOAD_START], 7), symbols[first:]])
    equalizer = lms_equalizer(
        form.link.constellation.points, taps, step, np.tile(known, 8), "start"
    )
    estimates = run_through(
        symbols, blocks.stream_to_tagged_stream(8, 1, len(symbols), "start"), equalizer
    )
    frames = sent[PAYLOAD_START:-TAIL].reshape(-1, form.link.frame_length)
    estimates = estimates[8 * PAYLOAD_START :][: frames.size].reshape(frames.shape)
    return form.link.code.decode(best_case_llrs(form.link, estimates, frames)).bits


def lms_frame_errors(
    link: Link,
    channel: Channel,
    noise_var: float,
    frames: int,
    setting: tuple[int, float],
    seed: int,
) -> Array:
    """Which of the link's frames fail behind the LMS equalizer of these (taps, step).

    It takes one training sequence, so here all of the link's pilot fields are equal.
    """
    fields = int(np.count_nonzero(np.diff(link.pilots.places) > 1)) + 1
    field = Link(
        Uncoded(link.code.n // fields),
        link.constellation,
        link.pilots.count // fields,
        interleaver="none",
    )
    bits = kernels.random_bits((frames + 1) * link.code.k, seed).reshape(frames + 1, -1)
    sent = field.transmit(link.interleaver.interleave(link.code.encode(bits)).ravel())
    heard = Noise(noise_var, seed).apply(channel.apply(sent))
    sent = sent.reshape(-1, field.frame_length)[: frames * fields]
    estimates = run_through(heard, *lms_chain(field, *setting))[: sent.size].reshape(sent.shape)
    llr = best_case_llrs(field, estimates, sent).reshape(frames, -1)
    return (link.code.decode(link.interleaver.deinterleave(llr)).bits != bits[:frames]).any(1)
