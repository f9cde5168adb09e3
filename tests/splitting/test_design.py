from itertools import product

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import balanced_accuracy_score

from skbimod import PairedTrials
from skbimod._splitting import Design, PermutationFolds, safe_splits
from skbimod._trials import unit_ids


def design_of(labels, splits=(), **columns):
    metadata = pd.DataFrame({"trial": np.arange(len(labels))} | columns)
    return Design.of(metadata, np.asarray(labels), splits)


def permuted(design, n_permutations=50):
    return design.permuted(n_permutations, np.random.RandomState(0))


@pytest.mark.parametrize("dtype", [object, "category", "string"])
def test_units_are_numbered_as_pandas_numbers_its_groups(dtype):
    rng = np.random.default_rng(0)
    subjects = pd.Series(rng.choice(["b", "a", None], 60), dtype=dtype)
    table = pd.DataFrame({"subject": subjects, "run": rng.choice([2, 1, np.nan], 60)})
    groups = table.groupby(["subject", "run"], sort=False, dropna=False, observed=True)
    assert unit_ids(table, "block").tolist() == groups.ngroup().tolist()


def test_every_run_and_every_fold_keeps_its_class_counts():
    rows = np.arange(48)
    labels, runs, folds = 1 * (rows % 6 < 1 + rows // 24), rows // 24, rows // 12 % 2
    splits = [(rows[folds != fold], rows[folds == fold]) for fold in (0, 1)]
    labellings = permuted(design_of(labels, splits, run=runs))
    assert (labellings[0] == labels).all()
    assert len(np.unique(labellings, axis=0)) > 45
    counts = labellings.reshape(-1, 4, 12).sum(axis=2)
    assert (counts == counts[0]).all()


def test_blocks_move_whole_and_windows_stay_with_their_trial():
    rows = np.arange(96)
    design = design_of(rows // 12 % 2, trial=rows // 3, block=rows // 12)
    labellings = permuted(design)[:, design.trial_of_row].reshape(-1, 8, 12)
    assert design.unit.name == "block"
    assert not np.ptp(labellings, axis=2).any()
    assert len(np.unique(labellings, axis=0)) > 20
    assert design.smallest_p() == pytest.approx(2 / 70)


def test_runs_of_one_class_are_swapped_within_their_subject():
    runs = np.arange(64) // 8
    design = design_of(runs % 2, run=runs, subject=runs // 4)
    labellings = permuted(design).reshape(-1, 2, 4, 8)
    assert not np.ptp(labellings, axis=3).any()
    assert (labellings.sum(axis=(2, 3)) == 16).all()
    assert design.smallest_p() == pytest.approx(2 / 36)


def test_labels_that_belong_to_people_are_swapped_between_people():
    subjects = np.arange(40) // 5
    design = design_of(subjects % 2, subject=subjects)
    assert design.unit.name == "subject"
    assert (design.chance() == 0.5).all()
    assert len(np.unique(permuted(design), axis=0)) > 20


def test_leaving_one_trial_out_does_not_freeze_the_labels():
    rows = np.arange(12)
    splits = [(np.delete(rows, row), rows[[row]]) for row in rows]
    assert len(np.unique(permuted(design_of(rows % 2, splits)), axis=0)) > 40


def test_the_weights_give_balanced_accuracy_under_every_labelling():
    rng = np.random.default_rng(0)
    design = design_of(rng.choice(3, 60, p=[0.6, 0.25, 0.15]))
    labellings, predicted, tested = permuted(design, 5), rng.choice(3, 60), np.arange(60) >= 10
    scores = (design.weights(labellings, tested) * (labellings == predicted)).sum(axis=1)
    expected = [balanced_accuracy_score(codes[tested], predicted[tested]) for codes in labellings]
    assert scores == pytest.approx(expected)


def test_a_label_of_the_day_moves_and_is_held_out_with_its_session():
    runs = np.arange(48) // 4
    design = design_of(runs // 3 % 2, session=runs // 3, run=runs % 3)
    assert design.unit.name == design.held_out().name == "session"
    assert not np.ptp(permuted(design).reshape(-1, 4, 12), axis=2).any()
    assert not design_of(runs // 6, session=runs // 6, run=runs % 6).is_repeated


@pytest.mark.parametrize("runs", [["aabb"], ["aaabb"], ["ab", "aab"], ["aabbc"], ["abc", "abc"]])
def test_the_smallest_p_is_the_share_of_permutations_that_divide_the_trials_alike(runs):
    labels, sizes = list("".join(runs)), [len(run) for run in runs]
    design = design_of(labels, run=np.repeat(range(len(runs)), sizes))
    every = np.unique(permuted(design, 2000), axis=0)
    alike = [(pd.factorize(row)[0] == pd.factorize(design.codes)[0]).all() for row in every]
    assert design.smallest_p() == pytest.approx(np.mean(alike))


def test_the_vote_is_the_mode_and_a_tie_goes_to_the_earliest():
    design = design_of([0] * 4 + [1] * 4 + [2] * 4, trial=np.arange(12) // 4)
    predicted = np.array(list(product(range(3), repeat=4)))
    decided = design.vote(np.arange(4, 8), predicted)
    assert decided[:, 1].tolist() == [max(row, key=row.count) for row in predicted.tolist()]
    assert (decided[:, [0, 2]] == -1).all()


def drifting(rng, n=100):
    return 1 * (np.linspace(0, 1, n) + rng.uniform(size=n) > 1)


def test_permutations_keep_a_drift_of_the_shares_and_seldom_see_one_in_a_random_order():
    rng, onsets = np.random.default_rng(0), np.arange(100)
    design = design_of(labels := drifting(rng), onset=onsets)
    assert design.unit.name == "trial"  # neighbours often agree, but these are no blocks
    late = permuted(design)[:, 50:].mean()
    assert late == pytest.approx(labels[50:].mean(), abs=0.02)
    assert late > 0.7
    assert not design_of(labels).drifts  # without onsets the rows may be sorted by class
    alarms = [design.relabelled(rng.permutation(labels)).drifts for _ in range(300)]
    assert 0.05 < np.mean(alarms) < 0.15


def folds_for(labels, **columns):
    metadata = {"onset": np.arange(len(labels))} | columns
    X = PairedTrials.from_arrays(np.zeros((len(labels), 1, 2)), eeg_sfreq=2, metadata=metadata)
    splits = list(PermutationFolds().split(X, labels))
    tests = ([test.tolist() for _, test in own] for own in (splits, safe_splits(X, labels)[1]))
    return Design.of(X.metadata, labels, splits), *tests


@pytest.mark.parametrize("unit", ["block", "run", "subject"])
def test_the_folds_leave_enough_permutations_for_four_units_of_each_class(unit):
    for n_units in range(6, 15):
        units = np.arange(3 * n_units) // 3
        design, tests, default = folds_for(units % 2, **{unit: units})
        assert (design.smallest_p() <= 0.05) == (n_units > 6)
        assert tests == default or n_units < 2 * design.enough_units()


def test_the_folds_of_a_drifting_run_do_not_depend_on_the_labels():
    tests = folds_for(drifting(np.random.default_rng(0)))[1]
    assert tests == np.arange(100).reshape(5, 20).tolist()
