"""A user's rule and equalizer, wherever the package's own can go."""

import numpy as np
import pytest
from gnuradio import turboeq as tq
from gnuradio.turboeq.papers.air import through_the_air
from support.own_parts import Canceller, LeastSquares
from support.signals import COMPLEX_TAPS, random_bits, receive_all, through

LINK = tq.Link(tq.NrLdpcCode(100, 200), "qpsk", pilots=20)
MILD_TAPS = np.array([0.3, 0.9, 0.3j])


@pytest.mark.parametrize(
    "make",
    [
        lambda rule: tq.AdaptiveReceiver(LINK, rule=rule, iterations=3),
        lambda rule: tq.TurboReceiver(LINK, tq.MapEqualizer([1], "qpsk", 1), rule=rule),
        lambda rule: tq.TurboReceiver(LINK, tq.EpEqualizer([1], "qpsk", 1), rule=rule),
    ],
)
def test_a_rule_finds_the_channel(make, rng):
    bits, receiver = random_bits(rng, 30, 100), make(LeastSquares(4))
    found = receive_all(receiver, through(rng, LINK.transmit(bits), COMPLEX_TAPS, 0.05))[0]
    np.testing.assert_array_equal(found, bits)
    np.testing.assert_allclose(receiver.rule.taps, [*COMPLEX_TAPS, 0], atol=0.07)
    assert receiver.rule.noise_var == pytest.approx(0.05, rel=0.3)


def test_a_rule_is_shown_each_step_in_order(rng):
    class Watcher(tq.Rule):
        def attach(self, link, equalizer):
            self.seen = []

        def begin(self, frame):
            self.seen.append(("begin", frame.position + frame.start, frame.ok, frame.llr.any()))

        def refine(self, frame):
            self.seen.append(("refine", frame.ok))

        def learn(self, frame):
            self.seen.append(("learn", frame.end - frame.start))
            self.symbols = frame.soft_symbols()[0][frame.start : frame.end]

    sent = LINK.transmit(random_bits(rng, 2, 100))
    equalizer = tq.MapEqualizer(MILD_TAPS, "qpsk", 0.01)
    receiver = tq.TurboReceiver(LINK, equalizer, 2, early_stop=False, rule=Watcher())
    receive_all(receiver, through(rng, sent, MILD_TAPS, 0.01))
    assert receiver.rule.seen == [
        step
        for start in (0, 120)
        for step in (("begin", start, False, False), ("refine", True), ("learn", 120))
    ]
    np.testing.assert_allclose(receiver.rule.symbols, sent[120:], atol=1e-5)


def test_a_rule_in_the_burst_receiver(rng):
    link = tq.BurstTransmitter().link
    frames = tq.AdaptiveReceiver(link, rule=LeastSquares(14), iterations=4)
    heard = through_the_air(tq.BurstTransmitter(link).burst(payload := rng.bytes(900)), 14, rng)
    assert [p.payload for p in tq.BurstReceiver(link, 4, frames).receive(heard.samples)] == [
        payload
    ]
    assert frames.rule.taps is not None


@pytest.mark.parametrize("rule", [tq.TrackingRule(3), LeastSquares(3)])
def test_an_equalizer_is_retuned_by_a_rule(rule, rng):
    bits = random_bits(rng, 30, 100)
    receiver = tq.TurboReceiver(LINK, Canceller([1], "qpsk", 1), rule=rule)
    assert receiver.lookahead == 2
    found = receive_all(receiver, through(rng, LINK.transmit(bits), MILD_TAPS * 1j, 0.03))[0]
    np.testing.assert_array_equal(found, bits)


def test_both_in_an_experiment_on_a_fading_channel():
    receivers = [
        {"name": "told", "type": "turbo", "equalizer": "canceller"},
        {"name": "both", "type": "turbo", "equalizer": "canceller", "rule": "least_squares"},
        {"name": "rule", "type": "adaptive", "rule": {"type": "least_squares", "tap_count": 3}},
    ]
    experiment = {
        "link": {"pilots": 20, "code": {"type": "nr_ldpc", "k": 100, "n": 200}},
        "channel": {"type": "jakes", "taps": [1, 0.4], "doppler": 1e-4, "constant_power": True},
        "receivers": receivers,
        "sweep": {"esn0_db": 14},
        "stop": {"max_frames": 400},
    }
    assert [row["fer"] < 0.02 for row in tq.simulate(experiment, workers=1).rows] == [True] * 3


def test_what_cannot_be_tuned_is_named():
    class Fixed(tq.Equalizer):
        def equalize(self, samples, prior=None):
            return np.zeros(2 * len(samples))

    with pytest.raises(TypeError, match=r"Fixed.*no set_channel"):
        tq.TurboReceiver(LINK, Fixed(), rule=tq.TrackingRule())
    with pytest.raises(ValueError, match="taps must be finite"):
        tq.AdaptiveReceiver(LINK, rule=LeastSquares()).rule.tune([np.nan], 0.1)
