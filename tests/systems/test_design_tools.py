import math

import numpy as np
import pytest
from gnuradio import turboeq as tq
from gnuradio.turboeq.design.code_search import constituents
from gnuradio.turboeq.design.exit_charts import information_of
from support.commands import turboeq
from support.signals import ROOT, random_bits, receive_all, through


@pytest.mark.parametrize("esn0_db", [-8, 0, 5])
def test_information_rate_without_interference_equals_the_integral(esn0_db):
    llr, mean = np.linspace(-60, 90, 30_001), 4 * 10 ** (esn0_db / 10)
    density = np.exp(-((llr - mean) ** 2) / (4 * mean))
    expected = 1 - np.logaddexp(0, -llr) @ density / density.sum() / math.log(2)
    assert information_of(math.sqrt(2 * mean)) == pytest.approx(expected, abs=1e-4)
    assert tq.information_rate([0, 2j], "bpsk", esn0_db) == pytest.approx(expected, abs=0.003)
    assert tq.information_rate([1], "qpsk", esn0_db + 3.0103) == pytest.approx(
        2 * expected, abs=0.005
    )


def test_information_rate_at_the_extremes():
    taps = [0.5 + 0.3j, -0.4 + 0.6j, 0.5]
    gaussian = np.mean(np.log2(1 + 0.1 * np.abs(np.fft.fft(taps, 256)) ** 2 / 1.11))
    assert tq.information_rate(taps, "qpsk", -10) == pytest.approx(gaussian, abs=0.004)
    assert tq.information_rate(taps, "qpsk", 90, symbols=5000) == pytest.approx(2, abs=0.01)
    assert (
        0
        < tq.information_rate(taps, "qpsk", 5) - tq.information_rate(taps, "qpsk", 5, memory=1)
        < 0.2
    )
    assert (
        3
        < tq.information_rate(
            np.ones(30) * 0.5 ** np.arange(30), "64qam", 15, memory=0, symbols=20_000
        )
        < 5
    )


@pytest.mark.parametrize(
    ("taps", "rate", "limit"),
    [
        ("proakis_c", 1 / 3, 1.43),
        ("proakis_c", 1 / 2, 2.95),
        ("douillard", 1 / 3, 0.9),
        ("douillard", 1 / 2, 2.0),
    ],
)
def test_the_papers_limits(taps, rate, limit):
    assert tq.ebn0_limit(taps, "bpsk", rate) == pytest.approx(limit, abs=0.05)


def test_exit_curves_obey_the_area_theorem_and_the_matched_filter_bound():
    curve = tq.equalizer_exit(
        tq.MapEqualizer("proakis_c", "bpsk", 1), tq.StaticChannel("proakis_c"), 1
    )
    assert curve(1) == pytest.approx(information_of(math.sqrt(8)), abs=0.006)
    grid = np.linspace(0, 1, 200)
    assert curve(grid).mean() == pytest.approx(
        tq.information_rate("proakis_c", "bpsk", 0), abs=0.015
    )
    assert tq.decoder_exit(tq.ConvolutionalCode(5000, (0o7, 0o5)))(grid).mean() == pytest.approx(
        0.5, abs=0.02
    )


def test_the_search_covers_every_code_once():
    def reduced(feedback, feedforward):
        """The parity of the code's impulse response names it."""
        code = tq.ConvolutionalCode(40, (feedforward,), feedback=feedback, termination="truncated")
        return code.encode(np.eye(40)[0]).tobytes()

    everything = {reduced(fb, ff) for fb in range(2, 32) for ff in range(1, 1 << fb.bit_length())}
    listed = [reduced(*code) for code in constituents(5)]
    assert len(listed) == len(set(listed))
    assert everything - set(listed) == {
        np.eye(40, dtype=np.uint8)[0].tobytes()
    }  # parity equal to input


def test_search_caches_its_curves_and_its_threshold_holds_in_simulation(tmp_path, rng):
    found = tq.search_turbo_codes("douillard", "bpsk", "1/3", max_length=3, cache=tmp_path)
    stamps = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.json")}
    best = found.candidates[0]
    assert found.limit_db < best.threshold_db < 1.6
    output = turboeq(
        "search",
        "douillard",
        "--rate",
        "1/3",
        "--max-length",
        3,
        "--cache",
        tmp_path,
        "-o",
        tmp_path / "out",
        "-k",
        1000,
    )
    assert f"{best.threshold_db:.2f}" in output
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in stamps.items())
    assert tq.simulate(tmp_path / "out/experiment.toml", quick=True, workers=1).rows
    code = tq.TurboCode(1 << 16, best.feedback, best.feedforward)
    assert (
        errors_at(rng, code, "douillard", best.threshold_db - 0.3, found.inner_iterations, 30)
        > 1000
    )
    assert (
        errors_at(rng, code, "douillard", best.threshold_db + 0.3, found.inner_iterations, 30) < 10
    )


def errors_at(rng, code, taps, ebn0_db, schedule, iterations):
    link = tq.Link(code, "bpsk")
    bits = random_bits(rng, code.k)
    noise_var = 10 ** (-ebn0_db / 10) / code.rate
    receiver = tq.TurboReceiver(
        link, tq.MapEqualizer(taps, "bpsk", noise_var), iterations, inner_iterations=schedule
    )
    return np.count_nonzero(
        receive_all(receiver, through(rng, link.transmit(bits), tq.channel_taps(taps), noise_var))[
            0
        ]
        != bits
    )


def test_a_designed_code_works_within_half_a_decibel_of_the_limit(rng):
    design = tq.design_code("proakis_c", "bpsk", 0.5)
    code = tq.IrregularLdpcCode(1 << 18, 1 << 19, design.degrees, design.shares)
    assert errors_at(rng, code, "proakis_c", 2.95 + 0.5, 3, 150) <= 5


@pytest.mark.parametrize(("k", "n"), [(16, 40), (1000, 1501), (333, 1000)])
def test_irregular_codes_of_any_size_decode(rng, k, n):
    assert (
        errors_at(rng, tq.IrregularLdpcCode(k, n, [3, 4], [0.7, 0.3]), "proakis_b", 12, 10, 5) == 0
    )


def test_the_commands_print_and_plot(tmp_path):
    limit = turboeq("limit", "1,0", "--esn0-db", 0, "-o", tmp_path / "limit.png")
    assert "Eb/N0 0.1" in limit  # 0.19 dB for BPSK
    assert "Predicted threshold" in turboeq(
        "design", "dicode", "--rate", 0.6, "-k", 3000, "--max-degree", 10, "-o", tmp_path
    )
    assert "irregular_ldpc" in (tmp_path / "experiment.toml").read_text()
    output = turboeq(
        "exit",
        ROOT / "examples/experiments/turbo-equalizers.toml",
        "--bits",
        50_000,
        "-o",
        tmp_path,
    )
    thresholds = [float(line.split()[-1]) for line in output.splitlines() if "threshold" in line]
    # The waterfalls of MAP, EP and MMSE, simulated with 65,534 bits a frame and 60 iterations.
    assert thresholds == pytest.approx([3.3, 3.75, 4.95], abs=0.3)
    assert (tmp_path / "limit.png").stat().st_size > 10_000 < (tmp_path / "exit.png").stat().st_size
