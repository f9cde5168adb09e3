from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.model_selection import ParameterGrid

from skbimod import Evaluation
from skbimod.datasets import simulate_trials
from skbimod.studies import cooney2022
from skbimod.studies.cooney2022._results import add_statistics
from skbimod.studies.cooney2022._run import _quick_grid

QUICK = {"quick": True, "progress": False}


@pytest.mark.parametrize("kind", ["random", "halving"])
def test_cooneys_other_searches(kind):
    X, y = simulate_trials(
        "cooney2022", n_trials=40, n_eeg_channels=4, eeg_sfreq=100, random_state=0
    )
    result = cooney2022.run(X.pick("eeg"), y, protocols=["paper"], search=kind, **QUICK)
    assert len(result.tables["search"]) >= 4
    assert ("net__max_epochs" in result.params) == (kind == "halving")


def test_overt_and_imagined_trials_of_one_task_are_decoded_separately(seconds_per_fit):
    seconds_per_fit(0)
    X, y = simulate_trials(
        "cooney2022", n_trials=48, n_eeg_channels=2, eeg_sfreq=100, random_state=0
    )
    X.metadata = X.metadata.assign(speech=np.repeat(["overt", "imagined"], 24))
    params = {"net__max_epochs": 1, "crop__eeg": (0, 0.8), "net__activation": "elu"}
    result = cooney2022.run(X.pick("eeg"), y, protocols=["paper"], params=params, **QUICK)
    assert (
        result.predictions["speech"] == X.metadata["speech"][result.predictions["row"]].values
    ).all()
    assert set(result.scores["speech"]) == {"overt", "imagined"}
    assert set(result.tables["search"]["net__activation"]) == {"elu"}


def test_the_quick_grid_ties_no_setting_to_another():
    table = pd.DataFrame(ParameterGrid(_quick_grid(cooney2022.param_grid(), analysed=True)))
    assert table.shape == (8, 5)
    for pair in combinations(table, 2):
        assert table.groupby(list(pair)).size().tolist() == [2] * 4


@pytest.fixture(scope="module")
def analysed():
    """Analyse made-up scores in which people differ, and the last window adds ten points."""
    rng = np.random.default_rng(0)
    cells = {
        "protocol": ["paper", "strict"],
        "subject": range(5),
        "modality": ["hybrid", "eeg", "fnirs"],
        "speech": ["overt", "imagined"],
        "condition": ["text", "image", "audio"],
    }
    scores = pd.DataFrame(product(*cells.values()), columns=list(cells))
    scores["task"] = scores["speech"] + " " + scores["condition"]
    own = rng.normal(0, 0.05, (5, 3))[scores["subject"], pd.factorize(scores["modality"])[0]]
    scores["accuracy"] = 0.4 + own + rng.normal(0, 0.01, len(scores))
    settings = pd.DataFrame(
        product(["early", "late"], [False, True]), columns=["crop__eeg", "net__deep"]
    )
    tried = scores.merge(settings, how="cross")
    tried["inner_score"] = tried.pop("accuracy") + 0.1 * (tried["crop__eeg"] == "late")
    tried["inner_score"] += rng.normal(0, 0.01, len(tried))
    result = Evaluation(scores, pd.DataFrame(), tried[3::4], None, {"search": tried})
    add_statistics(result)
    return result


def test_the_person_is_the_unit_of_every_strict_test(analysed):
    tests = [table for table in analysed.tables.values() if {"p", "p_corrected"} & set(table)]
    strict = pd.concat(tests).query("protocol == 'strict'")
    anovas = strict.dropna(subset="F")
    assert len(anovas) > 20
    assert (anovas["df_error"] == 4 * anovas["df"]).all()
    assert set(strict.dropna(subset="difference")["df"]) == {4}


def test_hybrid_against_eeg_is_the_paired_test_of_the_peoples_means(analysed):
    cell = "speech == 'overt' and protocol == 'strict'"
    means = analysed.scores.query(cell).pivot_table("accuracy", "subject", "modality")
    table = analysed.tables["ANOVA of hybrid against each modality"]
    found = table.query(f"{cell} and against == 'eeg' and effect == 'modality'")
    assert found["p"].item() == pytest.approx(stats.ttest_rel(means["hybrid"], means["eeg"]).pvalue)
    assert set(table.query("protocol == 'paper'")["df_error"]) == {2 * 3 * (5 - 1)}


def test_the_setting_that_matters_is_found(analysed):
    assert analysed.tables["ANOVA of window"]["p"].max() < 0.001
    assert analysed.tables["ANOVA of depth"]["p"].min() > 0.01
    shares = analysed.tables["share of chosen settings"]
    assert set(zip(shares["value"], shares["share"], strict=True)) == {("late", 1), ("deep", 1)}


def test_a_person_who_lacks_a_task_is_left_out_of_only_the_strict_tests_that_need_it(analysed):
    def without(table):
        return table.query("subject != 0 or task != 'overt text'")

    tried = without(analysed.tables["search"])
    result = Evaluation(without(analysed.scores), pd.DataFrame(), tried, None, {"search": tried})
    add_statistics(result)
    table = result.tables["ANOVA of modality and task"].query("protocol == 'strict'")
    assert (table["df_error"] / table["df"]).tolist() == [3] * 3 + [4] * 3
    assert set(result.tables["paired t-tests on modality (Holm)"]["df"]) == {4}
    assert [note[:22] for note in result.notes] == ["Subject 0 lacks a task"]
