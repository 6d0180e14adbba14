"""Trajkovic, Fu and Schreier, "Near-Capacity Turbo Equalization Using Optimized Turbo Codes"."""

import dataclasses
import math
from typing import Any

import numpy as np

from ..design import charts
from ..design.code_design import design_code, map_curves
from ..design.code_search import RATES, DecoderCurves, search_with
from ..design.limits import ebn0_limit
from ..files.documents import Table
from ..simulation import plots
from ..simulation.experiment import Experiment, with_values
from .study import Study, crossing

_LIMITS = {
    "proakis-third": 1.43,
    "proakis-half": 2.95,
    "douillard-third": 0.9,
    "douillard-half": 2.0,
}


def reproduce(study: Study) -> None:
    figure, axes = plots.new_figure(2, 2, 3.4, 5)
    curves, found = DecoderCurves(study.folder, study.workers, True), []
    for axis, (name, reference) in zip(axes, _LIMITS.items(), strict=True):
        experiment = Experiment.load(study.experiments / f"{name}.toml", study.quick)
        taps, rate = experiment.table["channel"]["taps"], experiment.table["link"]["code"]["rate"]
        limit = ebn0_limit(taps, "bpsk", RATES[rate])
        study.near(f"{name}: limit", limit, reference, 0.05, " dB")
        row = study.simulate(name).one()
        study.at_most(
            f"{name}: BER at {row['ebn0_db']} dB over {row['bits']:.1e} bits", row["ber"], 1e-5
        )
        axis.axvline(limit, color="k", linestyle=":", label="limit")
        axis.set(title=f"{taps}, rate {rate}", ylim=(1e-8, 0.5))
        if not study.quick:
            study.note(
                f"{name}: frames with an error floor", f"{row['frame_errors']} of {row['frames']}"
            )
            found.append(_search(study, name, experiment, curves, limit, axis))
            if name == "proakis-half":
                _designed(study, experiment.table, axis)
        _draw(axis, [row], "the paper's point", color="k")
        plots.legend(axis, loc="center left")
    study.save(figure, "ber")
    if found:
        study.save(charts.draw_charts(found), "exit")
    _equalizers(study)


def _draw(axis: Any, rows: list[Table], label: str, **style: Any) -> None:
    """So few frames bound a BER poorly, so a point without errors is drawn hollow, at one error."""
    floored = [{"ebn0_db": row["ebn0_db"], "ber": row["ber"] or 1 / row["bits"]} for row in rows]
    plots.draw(axis, floored, "ebn0_db", "ber", label, **style)
    line, clean = axis.lines[-1], [not row["ber"] for row in rows]
    axis.plot(
        *line.get_xydata()[clean].T,
        linestyle="",
        marker=line.get_marker(),
        markersize=5,
        color=line.get_color(),
        markerfacecolor="white",
    )


def _waterfall(
    study: Study, name: str, table: Table, near_db: float, changes: Table
) -> tuple[list[Table], float]:
    """Rows around a threshold, and where they pass a BER of 1e-3."""
    levels = [round(near_db + step, 2) for step in np.arange(-0.05, 0.3, 0.05).tolist()]
    stop = {"frame_errors": 1000, "max_frames": 3}
    rows = study.simulate(
        name, with_values(table, {**changes, "sweep.ebn0_db": levels, "stop": stop, "name": name})
    ).select()
    return rows, crossing(rows, "ebn0_db", "ber", 1e-3)


def _search(
    study: Study, name: str, experiment: Experiment, curves: DecoderCurves, limit: float, axis: Any
) -> charts.Chart:
    table, code = experiment.table, experiment.table["link"]["code"]
    taps, rate = table["channel"]["taps"], code["rate"]
    equalizer_at = map_curves(taps, "bpsk", RATES[rate])
    (papers,) = curves.rank(
        [(code["feedback"], code["feedforward"])], rate, True, equalizer_at, limit
    )
    search = search_with(curves, taps, "bpsk", rate, 5)
    best, label = search.candidates[0], "({0.feedback:o},{0.feedforward:o})"
    study.at_most(
        f"{name}: threshold of the search's {label.format(best)} over the paper's",
        best.threshold_db - papers.threshold_db,
        0.1,
        " dB",
    )
    waterfalls = []
    for whose, candidate, schedule in (
        ("paper", papers, [2, 2, 2, 4]),
        ("search", best, search.inner_iterations),
    ):
        changes: Table = {
            "link.code.feedback": candidate.feedback,
            "link.code.feedforward": candidate.feedforward,
        }
        changes |= {"receivers.iterations": 40, "receivers.inner_iterations": schedule}
        rows, waterfall = _waterfall(
            study, f"{name}-{whose}", table, candidate.threshold_db, changes
        )
        _draw(axis, rows, f"the {whose}'s {label.format(candidate)}")
        study.near(
            f"{name}: the {whose}'s simulated waterfall, by its EXIT threshold",
            waterfall,
            round(candidate.threshold_db, 2),
            0.3,
            " dB",
        )
        waterfalls.append(waterfall)
    study.at_most(
        f"{name}: the search's simulated waterfall over the paper's",
        waterfalls[1] - waterfalls[0],
        0.1,
        " dB",
    )
    chart = charts.chart_of(experiment, 0, threshold=False, decoder=papers.curve)
    return dataclasses.replace(chart, receiver=name, threshold_db=papers.threshold_db)


def _designed(study: Study, table: Table, axis: Any) -> None:
    design = design_code("proakis_c", "bpsk", 0.5)
    code = {
        "type": "irregular_ldpc",
        "k": 1 << 18,
        "n": 1 << 19,
        "degrees": design.degrees,
        "shares": design.shares,
    }
    changes = {"link.code": code, "receivers.iterations": 150, "receivers.inner_iterations": [3]}
    # This prediction errs on the safe side, so the sweep starts lower.
    near_db = design.threshold_db - 0.2
    rows, waterfall = _waterfall(study, "designed-waterfall", table, near_db, changes)
    study.near(
        "designed LDPC: simulated waterfall, by its EXIT threshold",
        waterfall,
        round(design.threshold_db, 2),
        0.3,
        " dB",
    )
    level = math.floor((design.limit_db + 0.45) * 100) / 100
    row = study.simulate(
        "designed", with_values(table, {**changes, "sweep.ebn0_db": level, "name": "designed"})
    ).one()
    study.at_most(
        f"designed LDPC: BER {level - design.limit_db:.2f} dB from the limit over "
        f"{row['bits']:.1e} bits",
        row["ber"],
        1e-5,
    )
    _draw(axis, rows, "designed LDPC")


def _equalizers(study: Study) -> None:
    figure, axes = plots.new_figure(1, 2, width=5)
    qpsk, psk8 = study.simulate("equalizers-qpsk"), study.simulate("equalizers-8psk")
    for axis, results, title in zip(axes, (qpsk, psk8), ("QPSK", "8PSK"), strict=True):
        for name in dict.fromkeys(row["receiver"] for row in results.rows):
            plots.draw(axis, results.select(receiver=name), "ebn0_db", "ber", name)
        axis.set_title(title)
    axes[0].plot([4, 5, 6], [6.3e-4, 7.7e-5, 6.8e-6], "k:", label="no interference")
    for axis in axes:
        plots.legend(axis)
    study.save(figure, "equalizers")
    for name in ("MAP", "EP"):
        study.ber_matches(
            f"QPSK, (7,5), 6 dB: {name} reaches the interference-free BER",
            qpsk.one(receiver=name, ebn0_db=6),
            6.8e-6,
        )
    ep, mmse = (
        crossing(psk8.select(receiver=name), "ebn0_db", "ber", 1e-3) for name in ("EP", "MMSE")
    )
    study.at_least("8PSK, (7,5): EP's gain on MMSE at BER 1e-3", mmse - ep, 3, " dB")
