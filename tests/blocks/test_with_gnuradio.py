"""Our parts against GNU Radio's, and connected to them."""

import time
from pathlib import Path

import numpy as np
import pmt
import pytest
from gnuradio import blocks, digital, fec, gr, pdu, trellis, zeromq
from gnuradio import turboeq as tq
from support import gr_trellis
from support.brute_force import all_words, assert_llrs_close
from support.flowgraphs import chain, finish, sink, source
from support.signals import COMPLEX_TAPS, bpsk_llr, random_bits, through

STOCK = Path(gr.prefix(), "share", "gnuradio")


@pytest.mark.parametrize("esn0_db", [3, 15, 60])
def test_map_equalizer_equals_gr_trellis(rng, esn0_db):
    symbols, noise_var = tq.Constellation("qpsk"), 10 ** (-esn0_db / 10)
    samples = through(rng, symbols.map(random_bits(rng, 600)), COMPLEX_TAPS, noise_var)
    prior = rng.normal(0, 1, (300, 2))
    digits = np.arange(64)[:, None] // [16, 4, 1] % 4  # the newest symbol is the top digit
    heard = COMPLEX_TAPS * (np.arange(300)[:, None] >= np.arange(3))
    costs = np.abs(samples[:, None] - heard @ symbols.points[digits].T) ** 2 / noise_var
    posterior, _ = gr_trellis.siso(trellis.fsm(4, 3), -prior @ all_words(2).T, costs)
    found = tq.MapEqualizer(COMPLEX_TAPS, "qpsk", noise_var).equalize(samples, prior)
    assert_llrs_close(found, gr_trellis.bit_llrs(posterior, prior).ravel())


@pytest.mark.parametrize("esn0_db", [-2, 10, 60])
def test_convolutional_decoder_equals_gr_trellis(rng, esn0_db):
    code = tq.ConvolutionalCode(200, termination="truncated")
    llr = bpsk_llr(rng, code.encode(random_bits(rng, 200)), esn0_db).reshape(200, 2)
    fsm = trellis.fsm(1, 2, [0o133, 0o171])
    _, coded = gr_trellis.siso(fsm, np.zeros((200, 2)), -llr @ all_words(2).T, start=0)
    assert_llrs_close(code.decode(llr.ravel()).extrinsic, gr_trellis.bit_llrs(coded, llr).ravel())


@pytest.mark.parametrize(
    "name", ["awgn1o2_16rsc", "awgn2o3_4", "awgn2o3_16ungerboeck", "awgn1o2_128", "irregular"]
)
def test_fsm_files_encode_and_decode_as_in_gr_trellis(rng, name):
    path = next(STOCK.rglob(f"{name}.fsm"))
    fsm = trellis.fsm(str(path))
    taken, given = fsm.I().bit_length() - 1, fsm.O().bit_length() - 1
    code = tq.FsmCode(path, 60 * taken, termination="truncated")
    inputs = rng.integers(0, fsm.I(), 60, np.uint8)
    outputs = chain(inputs, trellis.encoder_bb(fsm, 0), dtype=np.uint8)
    word = code.encode(all_words(taken)[inputs].ravel())
    np.testing.assert_array_equal(word, all_words(given)[outputs].ravel())
    llr = bpsk_llr(rng, word, -2).reshape(60, given)
    _, coded = gr_trellis.siso(fsm, np.zeros((60, fsm.I())), -llr @ all_words(given).T, start=0)
    np.testing.assert_allclose(
        code.decode(llr.ravel()).extrinsic.clip(-99, 99),
        gr_trellis.bit_llrs(coded, llr).ravel().clip(-99, 99),
        atol=0.01,
    )


def test_an_fsm_code_can_be_terminated(rng):
    code = tq.FsmCode(next(STOCK.rglob("awgn2o3_16ungerboeck.fsm")), 200)
    bits = random_bits(rng, 5, 200)
    np.testing.assert_array_equal(code.decode(bpsk_llr(rng, code.encode(bits), 9)).bits, bits)


def test_gr_fec_decodes_ours_and_we_decode_gr_fec(rng):
    code, bits = tq.ConvolutionalCode(200), random_bits(rng, 1000)
    theirs = fec.cc_encoder_make(200, 7, 2, [109, 79], 0, fec.CC_TERMINATED, False)
    words = chain(bits, fec.encoder(theirs, 1, 1), dtype=np.uint8)
    np.testing.assert_array_equal(words, chain(bits, tq.encoder_bb(code), dtype=np.uint8))
    llr = bpsk_llr(rng, words, 4)
    np.testing.assert_array_equal(chain(llr, tq.decoder_fb(code), dtype=np.uint8), bits)
    decoder = fec.extended_decoder(
        fec.cc_decoder.make(200, 7, 2, [109, 79], 0, -1, fec.CC_TERMINATED, False),
        None,
        puncpat="11",
    )
    np.testing.assert_array_equal(chain(llr / 10, decoder, dtype=np.uint8)[:800], bits[:800])


@pytest.mark.parametrize(
    "make",
    [
        digital.constellation_bpsk,
        digital.constellation_qpsk,
        digital.constellation_8psk,
        digital.constellation_16qam,
    ],
)
def test_constellation_objects_and_the_stock_soft_demapper(rng, make):
    constellation, code = make(), tq.NrLdpcCode(120, 240)
    bits = random_bits(rng, 600)
    symbols = chain(bits, tq.encoder_bb(code), tq.mapper_bc(constellation), dtype=np.complex64)
    labels = blocks.repack_bits_bb(1, constellation.bits_per_symbol(), "", False, gr.GR_MSB_FIRST)
    stock = chain(
        bits,
        tq.encoder_bb(code),
        labels,
        digital.chunks_to_symbols_bc(constellation.points()),
        dtype=np.complex64,
    )
    np.testing.assert_allclose(symbols, stock, atol=1e-6)
    # Later versions assume a noise power of 1, at which the signs of 16QAM's LLRs are wrong.
    noise = [0.1] * hasattr(constellation, "set_npwr")
    soft = digital.constellation_soft_decoder_cf(constellation.base(), *noise)
    found = chain(symbols, soft, blocks.multiply_const_ff(8), tq.decoder_fb(code), dtype=np.uint8)
    np.testing.assert_array_equal(found, bits)


def test_pdus_with_a_stock_crc_cross_the_link(rng):
    link, key = tq.Link(tq.NrLdpcCode(8 * 24, 400), "qpsk", pilots=16), "packet_len"
    payloads = [rng.bytes(20) for _ in range(10)]
    top, store = gr.top_block(), blocks.message_debug()
    entry = pdu.pdu_to_tagged_stream(gr.types.byte_t, key)
    leave = pdu.tagged_stream_to_pdu(gr.types.byte_t, key)
    top.connect(
        entry,
        digital.crc32_bb(False, key),
        blocks.repack_bits_bb(8, 1, key),
        tq.transmitter_bc(link, key),
        tq.channel_cc(tq.StaticChannel(COMPLEX_TAPS), key),
        tq.noise_cc(0.02, 0, key),
        tq.adaptive_receiver_cb(link, key),
        blocks.repack_bits_bb(1, 8, key),
        digital.crc32_bb(True, key),
        leave,
    )
    top.msg_connect(leave, "pdus", store, "store")
    for payload in [*payloads, bytes(20)]:  # the last is the look-ahead of the one before
        entry._post(pmt.intern("pdus"), pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(20, list(payload))))
    top.start()
    deadline = time.monotonic() + 60
    while store.num_messages() < 10 and time.monotonic() < deadline:
        time.sleep(0.01)
    top.stop()
    top.wait()
    assert [
        bytes(pmt.u8vector_elements(pmt.cdr(store.get_message(i)))) for i in range(10)
    ] == payloads


def test_file_and_zeromq_sources_feed_a_receiver(rng, tmp_path):
    link, bits = tq.Link(tq.NrLdpcCode(100, 200), "qpsk", pilots=11), random_bits(rng, 3000)
    samples = through(rng, np.append(link.transmit(bits), np.zeros(20)), COMPLEX_TAPS, 0.02)
    samples.tofile(tmp_path / "air.cf32")
    sender, push = gr.top_block(), zeromq.push_sink(8, 1, "tcp://127.0.0.1:*")
    sender.connect(blocks.file_source(8, str(tmp_path / "air.cf32"), True), push)
    top, out, status = gr.top_block(), sink(np.uint8), blocks.message_debug()
    receiver = tq.adaptive_receiver_cb(link)
    top.connect(
        zeromq.pull_source(8, 1, push.last_endpoint()), blocks.head(8, len(samples)), receiver, out
    )
    top.msg_connect(receiver, "taps", status, "store")
    sender.start()
    finish(top)
    sender.stop()
    sender.wait()
    np.testing.assert_array_equal(out.data(), bits)
    taps = pmt.c32vector_elements(pmt.cdr(status.get_message(0)))
    np.testing.assert_allclose(taps, np.pad(COMPLEX_TAPS, (0, 5)), atol=0.05)


def test_a_receiver_publishes_its_estimates(rng):
    link, bits = tq.Link(tq.NrLdpcCode(100, 200), "qpsk", pilots=11), random_bits(rng, 300, 100)
    top, receiver, status = gr.top_block(), tq.adaptive_receiver_cb(link), blocks.message_debug()
    top.connect(
        source(through(rng, link.transmit(bits), COMPLEX_TAPS, 0.2)), receiver, sink(np.uint8)
    )
    llr, information, noise, ok = outs = [sink(np.float32) for _ in range(4)]
    for port, out in enumerate(outs, 1):
        top.connect((receiver, port), out)
    top.msg_connect(receiver, "status", status, "store")
    finish(top)
    true = 2 * tq.mutual_information(np.reshape(llr.data(), (300, 200)), link.code.encode(bits))
    assert np.mean(information.data()) == pytest.approx(true, abs=0.02)
    assert noise.data()[-1] == pytest.approx(0.2, rel=0.1)
    assert np.mean(ok.data()) > 0.97
    report = pmt.to_python(status.get_message(0))
    assert report["information"] == pytest.approx(true, abs=0.05)
    assert report["noise_var"] == pytest.approx(0.2, rel=0.1)


def test_the_turbo_loop_unrolled_from_blocks_equals_the_receiver(rng):
    link = tq.Link(tq.ConvolutionalCode(1000, (0o7, 0o5)), "bpsk", pilots=8)
    bits, equalizer = random_bits(rng, 4, 1000), tq.MapEqualizer("proakis_c", "bpsk", 0.6)
    samples = through(rng, link.transmit(bits), tq.channel_taps("proakis_c"), 0.6)
    top, air, outs, prior = gr.top_block(), source(samples), [], None
    for _ in range(3):
        detector, decoder = tq.equalizer_cf(equalizer, link.frame_length), tq.decoder_fb(link.code)
        outs.append(sink(np.uint8))
        top.connect(
            air,
            detector,
            tq.pilot_remover_ff(link),
            tq.deinterleaver_ff(link.interleaver),
            decoder,
            outs[-1],
        )
        if prior:
            top.connect(
                prior,
                tq.interleaver_ff(link.interleaver),
                tq.pilot_inserter_ff(link),
                (detector, 1),
            )
        prior = decoder, 1
    finish(top)
    errors = [np.count_nonzero(np.reshape(out.data(), (4, -1))[:3] != bits[:3]) for out in outs]
    loop = (
        tq.TurboReceiver(link, equalizer, 3, keep_iterations=True)
        .receive(samples)
        .bits_by_iteration
    )
    np.testing.assert_allclose(
        errors, np.count_nonzero(loop != bits[:3, None], (0, 2)), rtol=0.15, atol=8
    )
    assert errors[2] < 0.7 * errors[0]
