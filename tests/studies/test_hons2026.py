import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skbimod import PairedTrials
from skbimod._report import with_headings
from skbimod.datasets import simulate_trials
from skbimod.stats import chance_threshold
from skbimod.studies import hons2026
from skbimod.studies._task import Task
from skbimod.studies.hons2026._results import _count

QUICK = {"quick": True, "progress": False}


@pytest.mark.parametrize(
    ("effects", "found"),
    [((0, 0), set()), ((3, 0), {"eeg", "hybrid"}), ((0, 3), {"fnirs", "hybrid"})],
)
def test_hons_strict_finds_an_effect_where_it_is_and_nowhere_else(effects, found):
    X, y = simulate_trials(
        "hons2026", n_trials=160, n_eeg_channels=16, eeg_sfreq=200, eeg_effect=effects[0],
        fnirs_effect=effects[1], random_state=0,
    )  # fmt: skip
    result = hons2026.run(X, y, protocols=["strict"], **QUICK)
    accuracy = result.summary().query("classifier == 'MLP'").set_index("modality")["accuracy"]
    # The 16 blocks are the independent observations.
    assert set(accuracy.index[accuracy > chance_threshold(16, 4)]) == found
    assert not result.audit.leaky


def test_hons_paper_shares_alpha_and_pools_subjects_with_missing_channels():
    X, y = hons2026.simulate(quick=True)
    X, y = X[:96].pick("eeg"), y[:96]
    X = PairedTrials.concatenate([X[:48], X[48:].pick(channels=X.eeg.ch_names[2:])], join="outer")
    result = hons2026.run(X, y, protocols=["paper"], **QUICK)
    tried = result.tables["search"].query("classifier == 'MLP'")
    alpha = tried.groupby("net__alpha")["inner_score"].mean().idxmax()
    assert set(result.params["net__alpha"]) == {alpha}
    for chosen in result.params.query("classifier == 'MLP'").itertuples():
        own = tried[(tried["subject"] == chosen.subject) & (tried["net__alpha"] == alpha)]
        assert chosen.select__k == own["select__k"][own["inner_score"].idxmax()]
    assert set(result.scores["subject"]) == {1, 2, "pooled"}
    assert {"block", "subject"} <= set(result.audit.kinds)
    assert_array_equal(result.predictions["y_true"], y[result.predictions["row"]])
    shares = result.tables["share of selected features"].groupby("classifier")["share"].sum()
    assert shares.to_dict() == pytest.approx({"MLP": 1, "MLP, pooled": 1})


def test_each_task_has_its_own_figures_with_a_line_for_the_optimised_k():
    X, y = simulate_trials(n_trials=80, n_eeg_channels=8, eeg_effect=8, random_state=0)
    X.metadata["task"] = np.repeat(["imagined", "perceived"], 40)
    y[40:] = np.random.default_rng(0).permutation(y[40:])
    result = hons2026.run(X.pick("eeg"), y, protocols=["paper"], **QUICK)
    figures = hons2026.figures(result, X)
    for task, sweep in result.tables["sweep over k"].groupby("task"):
        fixed, optimised = figures[f"Accuracy against k, {task}"].axes[0].lines
        accuracy = result.scores.query("task == @task")["accuracy"].item()
        assert_array_equal(fixed.get_ydata(), sweep["accuracy"])
        assert optimised.get_ydata()[0] == accuracy
        beaten = result.tables["optimised against fixed k"].query("task == @task")
        assert beaten["n_fixed_k_beaten"].item() == (sweep["accuracy"] < accuracy).sum()
        assert {f"Mutual information, {task}", f"Confusion, {task}"} <= set(figures)


def test_a_class_keeps_its_name_in_the_table_of_trials(make_trials):
    X, _ = make_trials(12)
    X.metadata = {"subject": [1] * 12}
    counts = _count(Task.of(X, np.array(list("akk" * 4))))
    assert with_headings(counts).to_dict("records") == [{"Subject": 1, "Class a": 4, "Class k": 8}]
