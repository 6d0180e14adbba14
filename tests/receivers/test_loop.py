"""The turbo loop on a block whose layout is no Link's, and the symbols that receivers show."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio import turboeq as tq
from gnuradio.turboeq.receivers.layout import Layout
from gnuradio.turboeq.receivers.loop import Schedule, turbo_loop
from support.flowgraphs import finish, sink, source
from support.signals import PROAKIS_C, random_bits, through


def test_a_scrambled_block_with_known_symbols_anywhere(rng):
    code, qpsk = tq.ConvolutionalCode(994, (0o133, 0o171)), tq.Constellation("qpsk")
    bits, scrambler = random_bits(rng, code.k), random_bits(rng, code.n)
    sent = random_bits(rng, 2400)
    places = rng.permutation(len(sent))[: code.n]
    known = np.where(sent, 30, -30).astype(np.float32)
    sent[places], known[places] = code.encode(bits) ^ scrambler, 0
    samples = through(rng, qpsk.map(sent), PROAKIS_C, 0.2)

    layout = Layout(places, known, signs=1 - 2 * scrambler.astype(np.float32))
    frame = tq.Frame(samples, 0, len(samples), 0, known, qpsk)
    equalizer = tq.MapEqualizer(PROAKIS_C, qpsk, 0.2)
    passes = turbo_loop(frame, layout, equalizer, code, tq.Rule(), Schedule(10, keep_passes=True))
    assert (passes[0].bits != bits).any()
    np.testing.assert_array_equal(passes[-1].bits, bits)
    np.testing.assert_array_equal(frame.beliefs() > 0, sent)


LINK = tq.Link(tq.NrLdpcCode(500, 1000), "16qam", pilots=40)
TAPS = np.array([0.6, 0.7j, -0.39])


@pytest.mark.parametrize(
    "make",
    [
        lambda: tq.AdaptiveReceiver(LINK, 1, iterations=4, keep_symbols=True),
        lambda: tq.TurboReceiver(LINK, tq.EpEqualizer(TAPS, "16qam", 0.02), keep_symbols=True),
    ],
)
def test_equalized_symbols_scatter_by_the_noise_alone(make, rng):
    sent = LINK.transmit(random_bits(rng, 21, 500))
    samples = through(rng, sent, TAPS, 0.02)
    out = make().receive(samples)
    assert out.symbols.shape == (20, 290)
    error = np.mean(np.abs(out.symbols.ravel() - sent[:-290]) ** 2)
    assert error == pytest.approx(0.02, rel=0.15)  # the matched filter bound

    top, block, store = gr.top_block(), tq.receiver_cb(make()), blocks.message_debug()
    top.connect(source(samples), block, sink(np.uint8))
    top.msg_connect(block, "symbols", store, "store")
    finish(top)
    pdus = [pmt.to_python(store.get_message(i))[1] for i in range(store.num_messages())]
    np.testing.assert_allclose(np.concatenate(pdus)[:-290], out.symbols.ravel(), atol=1e-4)


def test_without_a_linear_model_the_symbols_are_the_equalizers_means(rng):
    link = tq.Link(LINK.code, "qpsk", waveform=tq.CyclicPrefix(2))
    bits = random_bits(rng, 2, 500)
    equalizer = tq.MmseEqualizer(TAPS, "qpsk", 0.01, waveform=link.waveform)
    receiver = tq.TurboReceiver(link, equalizer, keep_symbols=True)
    symbols = receiver.receive(through(rng, link.transmit(bits), TAPS, 0.001)).symbols
    np.testing.assert_allclose(symbols.ravel(), tq.Link(link.code).transmit(bits), atol=0.05)
