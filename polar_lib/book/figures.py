"""Figures 1–21, and the tables of their numbers."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..estimate import Estimate
from ..logmath import Array, quietly
from . import style
from .downloads import publish
from .figure_data import figure_data
from .records import FigureData
from .runs import Experiment, experiment
from .tables import figures, marked, percent, percents, say, table


def _columns(data: FigureData) -> dict[str, dict[str, Any]]:
    """Each series' columns, so that what is drawn and tabulated is what is downloaded."""
    series: dict[str, dict[str, Any]] = {}
    for name in dict.fromkeys(row.series for row in data.rows):
        rows = [vars(row) for row in data.rows if row.series == name]
        columns = {field: np.array([row[field] for row in rows]) for field in rows[0]}
        with quietly():
            columns["ratio"] = columns["estimate"] / np.where(
                columns["truth"], columns["truth"], np.nan
            )
        series[name] = columns | {"reliable": ~columns["doubtful"]}
    return series


def _finish(fig: Figure, data: FigureData) -> None:
    style.legend(fig)
    publish(fig, data)
    plt.show()


def threshold_axis(axes: Axes, gammas: Array) -> None:
    """Label γ, on a logarithmic axis if it spans much."""
    axes.set(xlabel=r"Threshold $\gamma$", xscale="log" if gammas[-1] > 5 * gammas[0] else "linear")


def plot_asymptotics(run: Experiment) -> None:
    """Figure 1."""
    data, (fig, axes) = figure_data(run), style.figure()
    axes.axhline(1, color="black", linewidth=1)
    for name, c in _columns(data).items():
        style.plot(axes, -np.log10(c["truth"]), c["ratio"], name, linewidth=2)
    axes.set(xlabel=r"Rarity, $-\log_{10} \ell(\gamma)$", ylabel="Asymptotic / truth")
    _finish(fig, data)


def tabulate_asymptotics(run: Experiment) -> None:
    series = _columns(figure_data(run))
    ratios = {f"{style.LOOKS[name].label} / truth": c["ratio"] for name, c in series.items()}
    table({"γ": run.gammas, "Truth": run.truth.value} | ratios)


def plot_estimates(run: Experiment) -> None:
    """A test's estimates beside the truth, above their ratios to it."""
    data = figure_data(run)
    fig, (top, bottom) = style.figure(2, height=6.2, sharex=True, height_ratios=(3, 2))
    series = _columns(data)
    style.plot(top, run.gammas, run.truth.value, "truth", zorder=3, linewidth=1)
    bottom.axhline(1, color="black", linewidth=1)
    for name, c in series.items():
        size = 8 if name == "polar" else 5  # so that one marker does not hide the other
        style.plot(top, run.gammas, c["estimate"], name, c["reliable"], markersize=size)
        if name in run.estimates:
            style.plot(bottom, run.gammas, c["ratio"], name, c["reliable"])
            reach = 2 * np.where(c["ratio"] > 0, c["rel_error"], 0) * c["ratio"]
            low, high = np.maximum(c["ratio"] - reach, 1e-300), c["ratio"] + reach
            bottom.vlines(run.gammas, low, high, style.LOOKS[name].colour, alpha=0.55)
    ratios = np.concatenate([series[name]["ratio"] for name in run.estimates])
    ratios = np.append(ratios[ratios > 0], 1)
    if ratios.max() > 20 * ratios.min():
        bottom.set(yscale="log", ylim=(ratios.min() / 3, ratios.max() * 4))
    else:
        bottom.ticklabel_format(axis="y", useOffset=False)
    top.set(yscale="log", ylabel=r"$\mathbb{P}(S > \gamma)$")
    bottom.set(ylabel="Estimate / truth")
    threshold_axis(bottom, run.gammas)
    _finish(fig, data)


def tabulate_estimates(run: Experiment) -> None:
    series = _columns(figure_data(run))
    columns: dict[str, Any] = {"γ": run.gammas, "Truth": run.truth.value}
    for name, c in series.items():
        label = style.LOOKS[name].label
        shown = [
            "no hits" if value == 0 and name in run.estimates else value for value in c["estimate"]
        ]
        columns[label] = marked(shown, c["reliable"])
        if name in run.estimates:
            columns[f"{label} / truth"] = c["ratio"]
    table(columns)


def plot_errors(run: Experiment) -> None:
    """A test's estimated relative errors."""
    data, (fig, axes) = figure_data(run, errors=True), style.figure()
    for name, c in _columns(data).items():
        style.plot(axes, run.gammas, c["rel_error"], name, c["reliable"])
    axes.set(yscale="log", ylabel="Estimated relative error")
    style.percent_axis(axes)
    threshold_axis(axes, run.gammas)
    _finish(fig, data)


def tabulate_errors(run: Experiment) -> None:
    """The estimated errors, and beside them the errors that this run actually made."""
    columns: dict[str, Any] = {"γ": run.gammas}
    for name, c in _columns(figure_data(run, errors=True)).items():
        label = style.LOOKS[name].label
        columns[f"{label}: estimated"] = marked(percents(c["rel_error"]), c["reliable"])
        columns[f"{label}: actual"] = percents(c["ratio"] - 1)
    table(columns)


def tabulate_methods(run: Experiment, estimates: dict[str, Estimate]) -> None:
    """Each method's estimate over the truth, with the relative error that it reports."""
    columns: dict[str, Any] = {"γ": run.gammas, "Truth": run.truth.value}
    for name, estimate in estimates.items():
        with quietly():
            ratios = estimate.value / run.truth.value
        cells = [
            f"{figures(ratio)} ({percent(error)})"
            for ratio, error in zip(ratios, estimate.rel_error, strict=True)
        ]
        label = style.LOOKS[name].label if name in style.LOOKS else name
        columns[label] = marked(cells, estimate.reliable)
    say("Each entry is the estimate over the truth, with its estimated relative error in brackets.")
    table(columns)


def describe(run: Experiment) -> None:
    """Say which parameters this run used."""
    theta = "" if run.theta is None else f", θ = {run.theta:.4g}"
    paper = experiment(run.case, seed=run.seed)
    same = (run.R, run.d, run.theta) == (paper.R, paper.d, paper.theta)
    same = same and np.array_equal(run.gammas, paper.gammas)
    say(
        f"This run has d = {run.d}{theta}, R = {run.R:,} and seed {run.seed}, at thresholds from "
        f"{figures(run.gammas[0])} to {figures(run.gammas[-1])}. "
        + ("These are the default settings." if same else "**These are not the default settings.**")
    )


def summarise(run: Experiment) -> None:
    """What this run shows, in sentences computed from it."""
    lines = []
    for name, estimate in run.estimates.items():
        with quietly():
            ratio = estimate.value / run.truth.value
        gap = np.abs(estimate.value - run.truth.value)
        close = gap <= 3 * np.hypot(estimate.std_error, run.truth.std_error)
        lines.append(
            f"- **{style.LOOKS[name].label}** gives from {figures(ratio.min())} to "
            f"{figures(ratio.max())} times the truth. Of its {len(ratio)} estimates, {close.sum()} "
            f"lie within three standard errors of it, and the library doubts "
            f"{np.sum(~estimate.reliable)}."
        )
    say("In this run:\n\n" + "\n".join(lines))
