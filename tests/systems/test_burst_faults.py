"""The burst receiver through the faults of cheap radios. turboeq reproduce over-the-air has many
more packets."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio import turboeq as tq
from gnuradio.turboeq.papers.air import Faults, with_faults
from gnuradio.turboeq.papers.fault_sweeps import ALL_AT_HALF, SWEEPS, Trial, arrivals
from support.flowgraphs import finish, source
from support.signals import ROOT, noise


def received(samples, link=None, **options):
    receiver = tq.BurstReceiver(link, **options)
    return receiver.receive(samples) + receiver.flush()


def heard(rng, faults, esn0_db=14, antennas=1, payload=b"hello" * 60, link=None):
    return with_faults(tq.BurstTransmitter(link).burst(payload), esn0_db, rng, faults, 4, antennas)


@pytest.mark.parametrize("sweep", SWEEPS, ids=lambda sweep: sweep.title)
def test_each_fault_at_its_required_size(sweep):
    count = 5 if sweep.trial.link == "bursts" else 2
    assert arrivals(sweep.at(sweep.sizes[0]), 1, count) == count


def test_all_faults_at_once():
    assert arrivals(Trial(ALL_AT_HALF), 1, 8) == 8


@pytest.mark.parametrize("echo", [2, 32])
@pytest.mark.parametrize("swapped", [False, True])
def test_a_packet_says_how_it_came(rng, swapped, echo):
    faults = Faults(offset=0.2, swapped=swapped, echo=echo)
    (packet,) = received(heard(rng, faults, 20), keep_symbols=True)
    assert packet.swapped is swapped
    assert abs(packet.frequency_offset) == pytest.approx(0.2, abs=3e-4)
    assert packet.esn0_db == pytest.approx(20, abs=2)
    assert np.ptp(np.argsort(np.abs(packet.taps))[-2:]) == echo
    assert packet.symbols.shape == (3 * 1024,)
    assert np.std(np.abs(packet.symbols.view(np.float32)) - 0.5**0.5) < 0.1


def test_a_stream_of_faulty_bursts_however_it_is_cut(rng):
    transmitter, sent = tq.BurstTransmitter(), [rng.bytes(size) for size in (0, 400, 30, 900)]
    samples = with_faults(np.concatenate([*map(transmitter.burst, sent)]), 14, rng, ALL_AT_HALF)
    receiver, cuts = tq.BurstReceiver(), np.sort(rng.integers(0, len(samples), 60))
    found = [packet for piece in np.split(samples, cuts) for packet in receiver.receive(piece)]
    assert [packet.payload for packet in found + receiver.flush()] == sent
    assert [packet.payload for packet in received(samples)] == sent


def test_a_burst_of_tiny_frames_comes_out_once(rng):
    link = tq.Link(tq.NrLdpcCode(40, 80), "qpsk", pilots=4)
    samples = heard(rng, Faults(echo=25), 20, payload=b"x", link=link)
    assert [packet.payload for packet in received(samples, link)] == [b"x"]


def test_a_burst_that_no_decoder_gets_is_kept_whole_on_request(rng):
    samples = heard(rng, Faults(echo=30))
    samples[-9000:] = 0
    (packet,) = received(samples, keep_failed=True)
    assert packet.payload is None
    assert packet.detail.bits.shape == (3, 1008)


def test_two_antennas_decode_what_neither_can_alone(rng):
    for _ in range(4):
        samples = heard(rng, Faults(offset=0.1), 1.5, 2)
        assert received(samples[:, 0]) == received(samples[:, 1]) == []
        (packet,) = received(samples, antennas=2)
        assert packet.esn0_db == pytest.approx(4.5, abs=1.5)


@pytest.mark.parametrize("other", [0, 1000, np.nan])
def test_a_dead_or_noisy_antenna_does_no_harm(rng, other):
    good = heard(rng, Faults(), 8)
    assert len(received(np.stack([other * noise(rng, len(good)), good], 1), antennas=2)) == 1


def test_the_block_combines_its_inputs(rng):
    samples = heard(rng, Faults(offset=0.6, swapped=True), 3, 3)
    top, store = gr.top_block(), blocks.message_debug()
    receiver = tq.burst_receiver_c(max_offset=0.7, antennas=3)
    for antenna in range(3):
        top.connect(source(samples[:, antenna].copy()), (receiver, antenna))
    top.msg_connect(receiver, "pdus", store, "store")
    finish(top)
    fields, payload = pmt.to_python(store.get_message(0))
    assert (fields["swapped"], bytes(payload)) == (True, b"hello" * 60)


@pytest.mark.parametrize(
    ("link", "antennas", "max_offset"), [("bursts", 2, 1), ("long-echo", 1, 0.25)]
)
def test_interference_and_noise_give_no_packet(rng, link, antennas, max_offset):
    samples = noise(rng, 1 << 20) + 10 * np.exp(0.3j * np.arange(1 << 20))
    samples[rng.integers(0, len(samples), 5000)] *= 30
    samples[300_000:500_000] *= 100
    link = tq.Link.from_file(ROOT / f"examples/links/{link}.toml")
    samples = np.squeeze(samples.reshape(antennas, -1).T)
    assert received(samples, link, antennas=antennas, max_offset=max_offset, keep_failed=True) == []


def test_the_second_version_stays_as_documented():
    link = tq.Link.from_file(ROOT / "examples/links/long-echo.toml")
    samples = tq.BurstTransmitter(link, padding=0).burst(b"")
    assert len(samples) == 4 * (1536 + 105 + 24 + link.frame_length + 320 + 12)
    preamble = samples[24 : 24 + 4 * 1536 : 4]
    signs = np.sign(preamble.real), np.sign(preamble.imag)
    assert np.packbits(np.stack(signs, 1).ravel()[:64] > 0).tobytes().hex() == "ff49af2ac6318683"
    np.testing.assert_allclose(preamble[20:490], -preamble[1044:1514], atol=1e-6)
    assert [packet.payload for packet in tq.BurstReceiver(link).receive(samples)] == [b""]


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="max_offset"):
        tq.BurstReceiver(max_offset=2.1)
    with pytest.raises(ValueError, match="antennas"):
        tq.BurstReceiver(antennas=9)
    with pytest.raises(ValueError, match=r"\(samples, 2\), not \(10,\)"):
        tq.BurstReceiver(antennas=2).receive(np.zeros(10))
    with pytest.raises(ValueError, match="burst_version"):
        tq.Link(tq.NrLdpcCode(100, 200), burst_version=3)
