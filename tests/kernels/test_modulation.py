import numpy as np
import pytest
from gnuradio import turboeq as tq
from gnuradio.turboeq.modulation.constellation import NAMED
from scipy.special import softmax
from support import brute_force
from support.signals import noise, random_bits


@pytest.mark.parametrize("noise_var", [1.0, 0.05, 1e-6])
@pytest.mark.parametrize("name", NAMED)
def test_demapper_equals_brute_force(instruction_set, rng, name, noise_var):
    symbols = tq.Constellation(name)
    samples = noise(rng, 37).astype(np.complex64)
    prior = rng.normal(0, 3, (37, symbols.bits_per_symbol)).astype(np.float32)
    variances = noise_var * rng.uniform(1, 2, 37)
    expected = [
        brute_force.equalized(y, symbols.points, [1], v, p)
        for y, v, p in zip(samples, variances, prior, strict=True)
    ]
    brute_force.assert_llrs_close(symbols.demap(samples, variances, prior), np.ravel(expected))


@pytest.mark.parametrize("name", NAMED)
def test_soft_symbols_equal_the_formula(instruction_set, rng, name):
    symbols = tq.Constellation(name)
    llr = rng.normal(0, 4, (21, symbols.bits_per_symbol))
    chance = softmax(llr @ brute_force.all_words(symbols.bits_per_symbol).T, 1)
    mean, variance = symbols.soft_symbols(llr)
    np.testing.assert_allclose(mean, chance @ symbols.points, atol=1e-5)
    np.testing.assert_allclose(
        variance, chance @ np.abs(symbols.points) ** 2 - np.abs(mean) ** 2, atol=1e-5
    )


@pytest.mark.parametrize("name", ["bpsk", "qpsk", "8psk", "16qam", "64qam", "16apsk"])
def test_named_constellations_have_unit_energy_and_gray_neighbours(name):
    points = tq.Constellation(name).points
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)
    distance = np.abs(points[:, None] - points) + 9 * np.eye(len(points))
    for first, second in np.argwhere(distance < distance.min() * 1.001):
        assert int(first ^ second).bit_count() == 1


def test_labels_are_read_most_significant_bit_first():
    np.testing.assert_array_equal(tq.Constellation([10, 11, 12, 13]).map([1, 0, 0, 1]), [12, 11])
    assert tq.Constellation("BPSK").map([1]) == 1


def test_bad_samples_say_nothing():
    llr = tq.Constellation("qpsk").demap([np.nan, np.inf, 1e30, 1], 1.0)
    np.testing.assert_allclose(llr[:6], 0, atol=1e-6)
    assert llr[6] > 0


@pytest.mark.parametrize(
    ("points", "message"),
    [("qpks", "Did you mean 'qpsk'"), ([1, 2, 3], "not 3"), ([1, np.nan], "finite")],
)
def test_bad_constellations_are_named(points, message):
    with pytest.raises(ValueError, match=message):
        tq.Constellation(points)


def splitmix(state):
    while True:
        state = (state + 0x9E3779B97F4A7C15) % 2**64
        x = (state ^ state >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        x = (x ^ x >> 27) * 0x94D049BB133111EB % 2**64
        yield x ^ x >> 31


def test_the_random_interleaver_is_the_documented_shuffle():
    assert next(splitmix(0)) == 0xE220A8397B1DCDAF  # SplitMix64's published first output
    table, numbers = list(range(50)), splitmix(next(splitmix(7)))
    for size in range(50, 1, -1):
        other = next(numbers) % size
        table[size - 1], table[other] = table[other], table[size - 1]
    assert tq.Interleaver.random(50, seed=7).table.tolist() == table


@pytest.mark.parametrize(("length", "spread"), [(2, 1), (18, 2), (200, 8), (200, 10), (6144, 32)])
def test_s_random_keeps_its_spread(length, spread):
    table = tq.Interleaver.s_random(length, spread).table
    assert sorted(table) == list(range(length))
    for gap in range(1, spread):
        assert np.abs(table[gap:] - table[:-gap]).min() >= spread


def test_the_default_spread_is_always_found():
    for length in [*range(1, 400), 1000, 3200, 5000]:
        assert tq.Interleaver.s_random(length, seed=length).length == length


def test_a_table_is_read_as_source_positions():
    interleaver = tq.Interleaver([2, 0, 1])
    assert interleaver.interleave([[5, 6, 7]]).tolist() == [[7, 5, 6]]
    assert interleaver.deinterleave([7, 5, 6]).tolist() == [5, 6, 7]
    with pytest.raises(ValueError, match="each of 0 to 2 once"):
        tq.Interleaver([0, 0, 1])


def test_a_link_is_its_parts_in_order(rng):
    code = tq.ConvolutionalCode(20, (0o7, 0o5))
    link = tq.Link(code, "8psk", pilots=4, pilot_fields=2, pilot_cycle=2)
    bits = random_bits(rng, 3, 20)
    frames = link.transmit(bits).reshape(3, 19)
    assert link.pilots.places.tolist() == [0, 1, 9, 10]
    data = link.constellation.demap(link.pilots.remove(frames), 0.1).reshape(3, 45)[:, :44] > 0
    np.testing.assert_array_equal(data, code.encode(bits)[:, link.interleaver.table])
    pilots = frames[:, link.pilots.places]
    assert (pilots[0] == pilots[2]).all()
    assert (pilots[0] != pilots[1]).any()


def test_mutual_information_equals_its_formula(instruction_set, rng):
    bits, llr = random_bits(rng, 1001), rng.normal(0, 6, 1001)
    expected = 1 - np.mean(np.logaddexp(0, -llr * (2.0 * bits - 1))) / np.log(2)
    assert tq.mutual_information(llr, bits) == pytest.approx(expected, abs=1e-5)
    p = 1 / (1 + np.exp(np.abs(llr)))
    assert tq.mutual_information(llr) == pytest.approx(
        1 + np.mean(p * np.log2(p) + (1 - p) * np.log2(1 - p)), abs=1e-5
    )
