"""Parameters, dry runs and the notice of a long run."""

import time

import numpy as np
import pandas as pd
import pytest
from imblearn.pipeline import Pipeline
from sklearn.base import BaseEstimator, ClassifierMixin
from skorch.history import History

from skbimod import PairedTrials
from skbimod._cli import main
from skbimod.datasets import simulate_trials
from skbimod.studies import chiarelli2018, cooney2022, hons2026
from skbimod.studies._estimate import duration
from skbimod.studies._timing import Sample, time_fit


def test_a_dry_run_counts_the_papers_fits(seconds_per_fit):
    seconds_per_fit(60)
    X, y = simulate_trials("cooney2022", n_trials=40, n_eeg_channels=2, random_state=0)
    result = cooney2022.run(X, y, protocols=["paper"], dry_run=True)
    n_fits = 5 * sum(5 * n + 1 for n in (240, 30, 24))
    assert result.scores.empty
    assert result.tables["estimate"][["fits", "seconds"]].sum().tolist() == [n_fits, 60 * n_fits]
    assert f"{n_fits:,} fits will take about 5.1 days" in result.notes[-1]


def test_times_are_written_in_a_unit_that_fits():
    times = [duration(seconds) for seconds in (0.2, 119, 150, 7199, 13 * 86400)]
    assert times == ["1 second", "119 seconds", "2.5 minutes", "120 minutes", "13 days"]


def test_a_dry_run_counts_the_stages_that_wait_for_a_search(seconds_per_fit):
    seconds_per_fit(60)
    X, y = hons2026.simulate(quick=True, n_subjects=2)
    table = hons2026.run(X.pick("fnirs"), y, protocols=["paper"], dry_run=True).tables["estimate"]
    assert table.set_index("stage")["fits"].to_dict() == {
        "search": 2 * (66 * 5 + 1),
        "test": 2,
        "HRF variant": 2 * (11 * 5 + 1),
        "pooled": 11 * 5 + 1,
        "sweep over k": 2 * 100,
    }


def test_a_long_run_says_so_before_it_starts(seconds_per_fit, monkeypatch, capsys):
    seconds_per_fit(60)
    monkeypatch.setattr("skbimod.studies._study_run.run_plans", lambda *_, **__: 1 / 0)
    X, y = simulate_trials(n_trials=20, n_eeg_channels=2, random_state=0)
    for n_repeats, is_long in [(1, False), (3, True)]:  # of 30 fits each
        with pytest.raises(ZeroDivisionError):
            chiarelli2018.run(
                X.pick("eeg"), y, protocols=["paper"], n_repeats=n_repeats, progress=False
            )
        assert ("over an hour" in capsys.readouterr().err) == is_long


class Clockwork(ClassifierMixin, BaseEstimator):
    """Moves a clock on by one second, and by 0.01 s per row and epoch."""

    now = 0.0

    def __init__(self, max_epochs=50, max_steps=None, batch_size=10, stops_after=np.inf):
        self.max_epochs = max_epochs
        self.max_steps = max_steps
        self.batch_size = batch_size
        self.stops_after = stops_after

    def fit(self, X, y):
        n_epochs = min(self.max_epochs, self.stops_after)
        self.history_ = History({"dur": 0.01 * len(X), "batches": []} for _ in range(n_epochs))
        Clockwork.now += 1 + 0.01 * len(X) * n_epochs
        return self

    def predict(self, X):
        return np.zeros(len(X))


@pytest.mark.parametrize(
    ("n_train", "settings", "seconds"),
    [
        (10**6, {}, 500_001),
        (1000, {"max_steps": 300}, 31),
        (1000, {"max_steps": 3, "batch_size": -1}, 31),
        (10, {"stops_after": 6}, 1.6),
    ],
)
def test_a_fit_is_timed_on_a_small_part_and_scaled_up(monkeypatch, n_train, settings, seconds):
    monkeypatch.setattr(time, "perf_counter", lambda: Clockwork.now)
    y = np.arange(min(n_train, 2048)) % 2
    X, started = PairedTrials.from_arrays(np.zeros((len(y), 1, 2)), eeg_sfreq=2), Clockwork.now
    cost = time_fit(Sample(Pipeline([("net", Clockwork(**settings))]), X, y, n_train))
    assert cost.seconds == pytest.approx(seconds)
    assert Clockwork.now - started < 15


class CostlySteps(Clockwork):
    """Takes another second for each step, whatever its number of rows."""

    def fit(self, X, y):
        seconds = 0.01 * len(X) + np.ceil(len(X) / self.batch_size)
        self.history_ = History({"dur": seconds, "batches": []} for _ in range(self.max_epochs))
        Clockwork.now += seconds * self.max_epochs
        return self


def test_the_cost_of_a_step_is_not_scaled_up_from_a_few_rows(monkeypatch):
    monkeypatch.setattr(time, "perf_counter", lambda: Clockwork.now)
    X, y = PairedTrials.from_arrays(np.zeros((64, 1, 2)), eeg_sfreq=2), np.arange(64) % 2
    model = Pipeline([("net", CostlySteps(max_epochs=1, batch_size=16))])
    assert time_fit(Sample(model, X, y, 1600)).seconds == pytest.approx(16 + 100)


def test_parameters_reach_the_pipelines_that_have_them_and_are_named(tmp_path, capsys):
    X, y = simulate_trials(n_subjects=2, n_trials=6, n_runs=1, n_eeg_channels=2, random_state=0)
    X.pick("eeg").save(tmp_path / "trials.npz", y)
    command = ["reproduce", "chiarelli2018", "--quick", "--data", str(tmp_path), "--subject", "2"]
    command += ["--n-jobs", "1", "--out", str(tmp_path / "out")]
    params = ["--param", "net__max_steps=7", "svm__C=0.5", "net__hidden_layer_sizes=4,4"]
    assert main([*command, *params, "--dry-run"]) == 0
    assert "9 fits will take about" in capsys.readouterr().out
    assert not (tmp_path / "out").exists()

    assert main([*command, *params, "--device", "cpu"]) == 0
    curve = np.genfromtxt(tmp_path / "out/tables/learning-curve.csv", delimiter=",", names=True)
    assert set(zip(curve["subject"], curve["step"], strict=True)) == {(2, 7)}
    assert "svm__C=0.5" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    capsys.readouterr()
    assert main([*command, *params, "--dry-run"]) == 0
    assert "\n0 fits" in capsys.readouterr().out  # all are in the checkpoint
    for wrong, advice in [
        ("--param=lr=1", "net__lr"),
        ("--param=net__max_steps=many", "max_steps must be"),
        ("--device=abacus", "abacus"),
    ]:
        assert main([*command, wrong]) == 1
        assert advice in capsys.readouterr().err


def test_a_parameter_of_a_stage_that_waits_for_the_search_is_accepted(seconds_per_fit, make_trials):
    seconds_per_fit(0)
    options = {"protocols": ["paper"], "params": {"features__fnirs__duration": 3}, "dry_run": True}
    assert "duration=3" in " ".join(hons2026.run(*make_trials(), **options).notes)


def test_a_step_whose_parameter_is_searched_cannot_be_replaced(make_trials):
    with pytest.raises(ValueError, match="give 'select__k' a value"):
        hons2026.run(*make_trials(), params={"select": "passthrough"})


def test_a_quick_report_is_about_the_trials_that_were_decoded(tmp_path, capsys):
    X, y = simulate_trials(n_subjects=4, n_trials=8, n_runs=1, n_eeg_channels=2, random_state=0)
    order = np.argsort(np.arange(32) % 8, kind="stable")  # the people take turns
    X, y = X[order].pick("eeg"), y[order]
    X.save(tmp_path / "trials.npz", y)
    command = ["reproduce", "chiarelli2018", "--quick", "--data", str(tmp_path), "--n-jobs", "1"]
    assert main([*command, "--param", "net__max_steps=2", "--out", str(tmp_path)]) == 0
    assert "24 trials, 3 subjects" in capsys.readouterr().out
    assert set(pd.read_csv(tmp_path / "controls.csv")["subject"]) == {1, 2, 3}
    assert pd.read_csv(tmp_path / "tables/trials-left-out.csv")["row"].tolist() == [
        *range(3, 32, 4)
    ]
    predictions = pd.read_csv(tmp_path / "predictions.csv")
    assert (X.metadata["trial"].to_numpy()[predictions["row"]] == predictions["trial"]).all()
