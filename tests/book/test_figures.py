"""The figures' numbers are the paper's experiments, and survive other parameters."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

from polar_lib.book import datasets, figures, tables
from polar_lib.book.figure_data import figure_data, recompute
from polar_lib.book.runs import experiment
from polar_lib.book.work import work_per_sample


@pytest.mark.parametrize("case", datasets.authors_cases())
def test_our_asymptotics_are_the_authors(case):
    saved = datasets.authors_run(case, "asymptotic")
    ours = experiment(case).asymptotic
    assert np.minimum(ours, 1) == pytest.approx(saved.value, rel=1e-6, abs=0)


@pytest.mark.parametrize("errors", [False, True])
def test_a_figure_is_recomputed_from_its_recorded_parameters(errors):
    data = figure_data(experiment("test8", R=2000, seed=3, gammas=[50, 5], d=3, theta=2), errors)
    recorded = {name: getattr(data, name) for name in ("R", "seed", "d", "theta", "gammas")}
    assert data.number == 16 + errors
    assert recompute(data.number, **recorded).checksum == data.checksum
    assert recompute(data.number, **recorded | {"seed": 4}).checksum != data.checksum


@pytest.mark.parametrize("gammas", ["[10, 100]", "10,1e2", [100, "1e1"]])
def test_thresholds_as_papermill_delivers_them(gammas):
    assert list(experiment("test1", gammas=gammas).gammas) == [10, 100]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"theta": 2}, "no theta"), ({"d": 1}, "from 2"), ({"gammas": [0, 1]}, "positive")],
)
def test_parameters_that_do_not_fit_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        experiment("test1", **options)


def test_doubtful_points_are_marked_in_the_figure_and_its_table(monkeypatch):
    shown = []
    monkeypatch.setattr(tables, "say", shown.append)
    monkeypatch.setattr(plt, "show", lambda: None)
    run = experiment("test10", R=20_000, gammas=[50, 460_000])
    figures.plot_errors(run)
    hollow = [line for line in plt.gca().lines if line.get_gid() == "doubtful"]
    plt.close()
    assert [list(line.get_xdata()) for line in hollow] == [[460_000]] * 2
    figures.tabulate_estimates(run)
    assert [row.count("†") for row in shown[0].splitlines()[2:4]] == [0, 2]


def test_work_is_counted():
    # Twelve summands and one index are drawn, and one tail is evaluated.
    work = work_per_sample("asmussen_kroese", experiment("test1").model, 50)
    assert work == pytest.approx(14, abs=0.01)
