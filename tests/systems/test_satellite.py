import numpy as np
import pytest
from gnuradio import turboeq as tq
from support import brute_force
from support.brute_force import delayed
from support.signals import noise, random_bits, receive_all

LINEAR = [0.8 + 0.3j, 0.3 - 0.2j, -0.2j]
CUBIC = {(0, 0, 1): 0.15 - 0.1j, (1, 2, 0): -0.1 + 0.2j, (0, 0, 0): -0.1}


def volterra(rows):
    x = [delayed(rows, delay) for delay in range(3)]
    return sum(h * past for h, past in zip(LINEAR, x, strict=True)) + sum(
        h * x[i] * x[j] * x[m].conj() for (i, j, m), h in CUBIC.items()
    )


def test_the_channel_equals_its_formula(rng):
    symbols = noise(rng, 100)
    np.testing.assert_allclose(
        tq.VolterraChannel(LINEAR, CUBIC).apply(symbols), volterra(symbols[None])[0], atol=1e-5
    )


@pytest.mark.parametrize("noise_var", [0.3, 1e-6])
@pytest.mark.parametrize(("name", "count"), [("qpsk", 6), ("8psk", 4), ("16apsk", 3)])
def test_volterra_map_equals_brute_force(instruction_set, rng, name, count, noise_var):
    points = tq.Constellation(name)
    samples = volterra(rng.choice(points.points, (1, count)))[0] + noise(rng, count, noise_var)
    prior = rng.normal(0, 2, count * points.bits_per_symbol).astype(np.float32)
    found = tq.VolterraEqualizer(tq.VolterraChannel(LINEAR, CUBIC), name, noise_var).equalize(
        samples, prior
    )
    brute_force.assert_llrs_close(
        found, brute_force.equalized(samples, points.points, volterra, noise_var, prior)
    )


@pytest.mark.parametrize("noise_var", [0.5, 1e-6])
@pytest.mark.parametrize(
    ("name", "count", "window", "delay", "feedback"),
    [
        ("qpsk", 6, 3, 2, 0),
        ("qpsk", 6, 3, 2, 2),
        ("qpsk", 6, 2, 0, 1),
        ("bpsk", 10, 4, 1, 3),
        ("bpsk", 8, 1, 0, 2),
        ("8psk", 4, 3, 2, 1),
        ("8psk", 4, 2, 3, 0),
    ],
)
def test_rbf_equals_brute_force(
    instruction_set, rng, name, count, window, delay, feedback, noise_var
):
    points = tq.Constellation(name)
    width = points.bits_per_symbol
    samples = volterra(rng.choice(points.points, (1, count)))[0] + noise(rng, count, noise_var)
    prior = rng.normal(0, 2, count * width).astype(np.float32)
    words = brute_force.all_words(count * width)
    symbols = brute_force.symbols_of(words, points.points)
    fit, decided, expected = -(np.abs(samples - volterra(symbols)) ** 2) / noise_var, [], []
    for k in range(count):
        newest, metric = k + delay, np.zeros(len(words))
        metric += fit[:, max(newest - window + 1, 0) : newest + 1].sum(1)
        for fed in range(max(newest - window - 1, 0), newest - window - 1 + feedback):
            metric[symbols[:, fed] != decided[fed]] = -1e200
        expected += brute_force.extrinsic(words, metric, prior)[
            k * width : (k + 1) * width
        ].tolist()
        total = metric + words @ prior
        decided.append(
            max(
                points.points,
                key=lambda point, k=k, total=total: brute_force.logsumexp(
                    total[symbols[:, k] == point]
                ),
            )
        )
    equalizer = tq.RbfEqualizer(
        tq.VolterraChannel(LINEAR, CUBIC), name, noise_var, window, delay, feedback
    )
    brute_force.assert_llrs_close(equalizer.equalize(samples, prior), expected)


def test_too_many_centres_are_refused():
    with pytest.raises(ValueError, match=r"2\^27 centres"):
        tq.RbfEqualizer(tq.VolterraChannel(), "8psk", 0.1, window=6, feedback=0)


CODE = tq.ConvolutionalCode(3070, (0o5, 0o7))
NOISE_VAR = tq.VolterraChannel().power_gain / 1.5 * 10**-0.5


def errors(receiver, samples, bits):
    return np.count_nonzero(receive_all(receiver, samples)[0] != bits, 1)


def test_known_blind_and_bound_at_5_db(rng, tmp_path):
    link, bits = tq.Link(CODE, "8psk", pilots=64), random_bits(rng, 108, 3070)
    channel = tq.VolterraChannel(phase_degrees=123)
    samples = channel.apply(link.transmit(bits)) + noise(rng, 108 * link.frame_length, NOISE_VAR)
    known, blank = tq.RbfEqualizer(channel, "8psk", NOISE_VAR), tq.RbfEqualizer(3, "8psk", 1)

    def ber(receiver):
        return errors(receiver, samples, bits)[8:].sum() / bits[8:].size

    reference = ber(tq.TurboReceiver(link, known, 4))
    assert reference == pytest.approx(2.6e-3, rel=0.2)
    assert ber(
        tq.TurboReceiver(
            link,
            tq.VolterraEqualizer(channel, "8psk", NOISE_VAR),
            1,
            rule=tq.MatchedFilterBound(bits),
        )
    ) == pytest.approx(1.9e-3, rel=0.2)
    for rule, told in ((tq.VolterraRule(), None), (tq.MlpRule(), bits[:8])):
        blind = tq.TurboReceiver(link, blank, 4, rule=rule, known_bits=told)
        assert ber(blind) < 1.15 * reference
        blind.save_weights(tmp_path / "weights.json")
        again = tq.TurboReceiver(link, blank, 4, rule=rule)
        again.load_weights(tmp_path / "weights.json")
        assert errors(again, samples[: 3 * link.frame_length], bits[:3]).sum() < 60


def test_least_squares_follows_a_drifting_back_off_and_jumps_of_phase(rng):
    link, channel = tq.Link(tq.NrLdpcCode(1500, 2000), "16apsk", pilots=48), tq.Transponder(8)
    bits, pieces = random_bits(rng, 41, 1500), []
    for index, frame in enumerate(link.transmit(bits).reshape(41, -1)):
        channel.set_back_off(8 - index / 4)
        pieces.append(channel.apply(frame))
    samples = np.concatenate(pieces)[channel.delay :][: 40 * link.frame_length]
    samples = samples * np.exp(2j * np.pi * rng.random(40)).repeat(link.frame_length) + noise(
        rng, len(samples), 0.04
    )
    receiver = tq.TurboReceiver(
        link, tq.VolterraEqualizer(2, "16apsk", 1), 4, rule=tq.VolterraRule()
    )
    assert not errors(receiver, samples, bits[:40]).any()


def test_the_transponder_is_salehs_tube_between_nearly_nyquist_filters(rng):
    symbols = tq.Constellation("16apsk").map(random_bits(rng, 8000))
    linear = tq.Transponder(40, input_bandwidth=3, output_bandwidth=3)
    assert (
        np.mean(
            np.abs(linear.apply(symbols)[linear.delay + 1 :] - symbols[: -linear.delay - 1]) ** 2
        )
        < 0.03
    )
    for back_off_db in (-3, 0, 6):
        tube, r = tq.Transponder(back_off_db, "bpsk"), 10 ** (-back_off_db / 20) / np.sqrt(1.1517)
        out = tube.apply(np.ones(100))[-1] * 10 ** (-tube.output_back_off_db / 20)
        assert abs(out) == pytest.approx(2.1587 * r / (1 + 1.1517 * r**2) / 1.0058, rel=0.02)
        assert np.angle(out) == pytest.approx(4.0033 * r**2 / (1 + 9.1040 * r**2), abs=0.01)


def test_an_mlp_without_pretraining_says_so(rng):
    link = tq.Link(CODE, "8psk", pilots=64)
    with pytest.raises(ValueError, match="known_bits"):
        tq.TurboReceiver(link, tq.RbfEqualizer(3, "8psk", 1), rule=tq.MlpRule()).receive(
            noise(rng, 5000)
        )
