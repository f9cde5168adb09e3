import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import balanced_accuracy_score

from skbimod._splitting import Design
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
    labelings = permuted(design_of(labels, splits, run=runs))
    assert (labelings[0] == labels).all()
    assert len(np.unique(labelings, axis=0)) > 45
    counts = labelings.reshape(-1, 4, 12).sum(axis=2)
    assert (counts == counts[0]).all()


def test_blocks_move_whole_and_windows_stay_with_their_trial():
    rows = np.arange(96)
    design = design_of(rows // 12 % 2, trial=rows // 3, block=rows // 12)
    labelings = permuted(design)[:, design.trial_of_row].reshape(-1, 8, 12)
    assert design.unit.name == "block"
    assert not np.ptp(labelings, axis=2).any()
    assert len(np.unique(labelings, axis=0)) > 20
    assert design.smallest_p() == pytest.approx(2 / 70)


def test_runs_of_one_class_are_swapped_within_their_subject():
    runs = np.arange(64) // 8
    design = design_of(runs % 2, run=runs, subject=runs // 4)
    labelings = permuted(design).reshape(-1, 2, 4, 8)
    assert not np.ptp(labelings, axis=3).any()
    assert (labelings.sum(axis=(2, 3)) == 16).all()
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


def test_the_weights_give_balanced_accuracy_under_every_labeling():
    rng = np.random.default_rng(0)
    design = design_of(rng.choice(3, 60, p=[0.6, 0.25, 0.15]))
    labelings, predicted, tested = permuted(design, 5), rng.choice(3, 60), np.arange(60) >= 10
    scores = (design.weights(labelings, tested) * (labelings == predicted)).sum(axis=1)
    expected = [balanced_accuracy_score(codes[tested], predicted[tested]) for codes in labelings]
    assert scores == pytest.approx(expected)
