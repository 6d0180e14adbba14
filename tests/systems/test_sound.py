"""Sound links, through simulated and measured rooms."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio import turboeq as tq
from gnuradio.turboeq.papers import rooms
from gnuradio.turboeq.papers.sound import trial
from support.flowgraphs import finish
from support.signals import ROOT, SHARED

LINK = tq.Link.from_file(ROOT / "examples/links/sound.toml")
PAYLOAD = bytes(range(250)) * 2


def recording(rng, room=None, ppm=100, db=12):
    played = np.pad(tq.SoundTransmitter(LINK).burst(PAYLOAD), (int(rng.integers(60_000)), 0))
    heard = rooms.through(played, rooms.simulated_room(1, 1) if room is None else room, ppm)
    return heard + rooms.below(heard, rng.standard_normal(heard.shape), db)


def payloads(heard, rate=rooms.RATE):
    receiver = tq.SoundReceiver(LINK, rate, heard.shape[1])
    return [packet.payload for packet in receiver.receive(heard) + receiver.flush()]


@pytest.mark.skipif(not (SHARED / "rooms").is_dir(), reason="no measured rooms")
@pytest.mark.parametrize(("name", "db"), [("sound", 10), ("sound-fast", 18)])
def test_every_measured_room(name, db):
    paths = sorted((SHARED / "rooms").glob("*.wav"))
    assert [path.stem for path in paths if not trial(name, 1500, path, db)] == []


@pytest.mark.parametrize(("name", "db", "least"), [("sound", 10, 2500), ("sound-fast", 18, 6000)])
def test_a_file_at_the_net_rate(name, db, least):
    assert trial(name, 20_000, 0, db) >= least


@pytest.mark.parametrize(
    ("case", "amount"),
    [(case, 0) for case in ("speech", "loudspeaker", "phone", ".opus", ".mp3")]
    + [("microphone", 3), ("room", 5)],
)
def test_impairments(case, amount):
    if case.startswith(".") and not rooms.has_codec(case):
        pytest.skip("no such codec")
    assert trial("sound", 2000, 0, 20, case, amount)


@pytest.mark.parametrize("ppm", [-600, 600])
def test_clocks_far_apart(rng, ppm):
    assert payloads(recording(rng, ppm=ppm)) == [PAYLOAD]


def test_an_echo_as_strong_as_the_first_path_and_1900_symbols_late(rng):
    room = np.zeros((21_000, 1))
    room[0], room[-1] = 1, 0.9
    receiver = tq.SoundReceiver(LINK, rooms.RATE)
    (packet,) = receiver.receive(recording(rng, room, db=20)) + receiver.flush()
    assert packet.payload == PAYLOAD
    assert packet.esn0_db > 15


def test_both_channels_count(rng):
    heard = recording(rng, rooms.simulated_room(2), db=-2)
    assert payloads(heard) == [PAYLOAD]
    assert payloads(heard[:, :1]) == payloads(heard[:, 1:]) == []


@pytest.mark.parametrize("gains", [(1, 1), (0, 1), (1, -1), (1e-5, 1e-5), (3e4, 1)])
def test_a_stereo_file_of_one_microphone(rng, gains):
    assert payloads(recording(rng) * gains) == [PAYLOAD]


@pytest.mark.parametrize("rate", [16_000, 44_100, 96_000])
def test_a_cable_at_any_rate(rate):
    assert payloads(tq.SoundTransmitter(LINK, rate).burst(PAYLOAD)[:, None], rate) == [PAYLOAD]


def test_a_stream_in_pieces_after_garbage(rng):
    tone = np.sin(np.arange(150_000) * 0.4)
    garbage = np.concatenate([np.zeros(150_000), tone, [np.nan, np.inf, 1e30], tone * 0])
    heard = np.concatenate([garbage, rng.standard_normal(400_000), recording(rng)[:, 0]])
    receiver = tq.SoundReceiver(LINK, rooms.RATE)
    packets = [each for piece in np.array_split(heard, 333) for each in receiver.receive(piece)]
    assert [packet.payload for packet in packets] == [PAYLOAD]
    assert receiver.counts == {"decoded": 1}


def test_a_burst_that_is_cut_short_costs_only_itself(rng):
    long = tq.SoundTransmitter(LINK).burst(bytes(4000))[:130_000]
    cut = rooms.through(long, rooms.simulated_room(1, 1))
    assert payloads(np.concatenate([cut, recording(rng)])) == [PAYLOAD]


def test_it_starts_and_ends_softly_at_a_moderate_level():
    audio = tq.SoundTransmitter(LINK, padding=0).burst(PAYLOAD)
    assert audio.dtype == np.float32
    assert 0.3 < np.abs(audio).max() <= 0.5
    assert max(np.abs(audio[:200]).max(), np.abs(audio[-200:]).max()) < 0.05


def test_bad_input():
    with pytest.raises(ValueError, match="symbol_rate"):
        tq.Link(LINK.code, audio_carrier=3000)
    with pytest.raises(ValueError, match="audio_carrier"):
        tq.Link(LINK.code, burst_version=3, audio_carrier=1000, symbol_rate=4000)
    with pytest.raises(ValueError, match="not one for sound"):
        tq.SoundReceiver(tq.Link(LINK.code))
    with pytest.raises(ValueError, match="SoundReceiver"):
        tq.BurstReceiver(LINK)
    with pytest.raises(ValueError, match="too low"):
        tq.SoundTransmitter(LINK, 8000)
    with pytest.raises(ValueError, match="real audio"):
        tq.SoundReceiver(LINK).receive(np.zeros(9, complex))


def test_the_receiver_block_takes_stereo(rng):
    top, store = gr.top_block(), blocks.message_debug()
    receiver = tq.sound_receiver_f("sound", rooms.RATE, 2)
    for port, column in enumerate(recording(rng, rooms.simulated_room(2)).T):
        top.connect(blocks.vector_source_f(column.tolist()), (receiver, port))
    top.msg_connect(receiver, "pdus", store, "store")
    finish(top)
    assert bytes(pmt.u8vector_elements(pmt.cdr(store.get_message(0)))) == PAYLOAD
