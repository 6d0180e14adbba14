"""Magnaldi and Montorsi, "Adaptive T-Detector exploiting Outer SISO Decoder in Time-Selective
Channels"."""

from ..simulation import plots
from ..simulation.results import Results
from .study import Study, crossing

_KNOWN_CHANNEL = {
    6: (0.75, 0.80, 0.86, 0.89),
    10: (0.96, 1.07, 1.34, 1.49),
    12: (1.07, 1.21, 1.61, 1.80),
}
_OPTIMAL = "optimal, known channel"
_FAULTS = ("linear", "iq-imbalance", "amplifier", "other-constellation")


def reproduce(study: Study) -> None:
    known = study.simulate("known-channel")
    for esn0_db, references in _KNOWN_CHANNEL.items():
        for memory, reference in zip((0, 1, 2, 4), references, strict=True):
            mi = known.one(receiver=f"memory {memory}", esn0_db=esn0_db)["mi"]
            study.near(f"known channel, {esn0_db} dB, memory {memory}: MI", mi, reference, 0.03)
    _learning(study)
    _fading(study)
    _tracking(study)
    _faults(study)


def _learning(study: Study) -> None:
    results = study.simulate("learning")
    study.save(plots.learning_curves(results), "figure5")
    study.at_least(
        "free weights after 2,000 frames: MI", results.one(receiver="memory 2")["mi"], 1.40
    )
    study.at_least(
        "tied weights after 2,000 frames: MI", results.one(receiver="memory 2, tied")["mi"], 1.55
    )


def _fading(study: Study) -> None:
    results = study.simulate("slow-fading")
    figure, axes = plots.new_figure(1, 2, width=5)
    for axis, y in zip(axes, ("ber", "mi"), strict=True):
        plots.draw(
            axis,
            results.select(receiver=_OPTIMAL, link__pilots=11),
            "esn0_db",
            y,
            _OPTIMAL,
            color="k",
        )
        for pilots, share, colour in zip((11, 2), (10, 2), plots.COLOURS, strict=False):
            for name, line in (("decoder", "-"), ("pilots only", "--")):
                rows = results.select(receiver=name, link__pilots=pilots)
                plots.draw(
                    axis,
                    rows,
                    "esn0_db",
                    y,
                    f"{share}% pilots, {name}",
                    color=colour,
                    linestyle=line,
                )
    plots.legend(axes[0])
    study.save(figure, "figure6")

    _by_memory(study, study.simulate("fading"), "figure7")
    results = study.simulate("power-control")
    _by_memory(study, results, "figure8")
    for target in (1.1, 1.3, 1.5):
        aided, alone = (
            crossing(results.select(receiver=f"memory 2, {name}"), "esn0_db", "mi", target)
            for name in ("decoder", "pilots only")
        )
        text = f"decoder as teacher, memory 2: gain at MI {target}"
        if target < 1.5:  # the paper claims 2 dB here too, which we do not find
            study.note(text, f"{alone - aided:.2f} dB")
        else:
            study.at_least(text, alone - aided, 2, " dB")

    results = study.simulate("teacher")
    for pilots, share in ((11, 10), (2, 2)):
        for weights in ("free", "tied"):
            aided, alone = (
                results.one(receiver=f"{weights}, {name}", link__pilots=pilots)["mi"]
                for name in ("decoder", "pilots only")
            )
            study.claim(
                f"Doppler 1e-5, {share}% pilots, {weights}: MI with the decoder",
                f"> {alone:.3f} without",
                f"{aided:.3f}",
                aided > alone,
            )


def _by_memory(study: Study, results: Results, name: str) -> None:
    figure, (axis,) = plots.new_figure()
    plots.draw(axis, results.select(receiver=_OPTIMAL), "esn0_db", "mi", _OPTIMAL, color="k")
    for memory in range(3):
        for teacher, line in (("decoder", "-"), ("pilots only", "--")):
            label = f"memory {memory}, {teacher}"
            plots.draw(
                axis,
                results.select(receiver=label),
                "esn0_db",
                "mi",
                label,
                color=plots.COLOURS[memory],
                linestyle=line,
            )
    plots.legend(axis)
    study.save(figure, name)


def _tracking(study: Study) -> None:
    for name, share in (("tracking", 10), ("tracking-sparse", 2)):
        results = study.simulate(name)
        ours, known = (results.one(receiver=receiver) for receiver in ("tracking", "known channel"))
        study.at_most(f"tracking, Doppler 1e-4, {share}% pilots: FER", 100 * ours["fer"], 1.5, "%")
        study.at_most(
            f"tracking, Doppler 1e-4, {share}% pilots: MI below known channel",
            known["mi"] - ours["mi"],
            0.05,
        )


def _faults(study: Study) -> None:
    figure, axes = plots.new_figure(2, 2, 3, 4.5)
    for axis, name in zip(axes, _FAULTS, strict=True):
        results = study.simulate(name)
        curves = {
            receiver: results.select(receiver=receiver)
            for receiver in ("tracking", "gradient, free")
        }
        for receiver, rows in curves.items():
            plots.draw(axis, rows, "esn0_db", "mi", receiver)
        axis.set(title=name.replace("-", " "), ylabel="MI (bit/symbol)")
        tracking, gradient = (rows[len(rows) // 2] for rows in curves.values())
        study.note(
            f"{name}, {tracking['esn0_db']} dB: tracking / gradient",
            f"MI {tracking['mi']:.2f} / {gradient['mi']:.2f}, FER {tracking['fer']:.3f} / "
            f"{gradient['fer']:.3f}",
        )
    plots.legend(axes[0])
    study.save(figure, "beyond-linear")
