import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import StackingClassifier
from sklearn.model_selection import GridSearchCV, cross_validate

from skbimod import GroupedKFold, PairedTrials, audit_leakage
from skbimod._splitting import safe_splits, strict_groups


def trials(n, seconds=1, **metadata):
    return PairedTrials.from_arrays(np.zeros((n, 1, 10 * seconds)), eeg_sfreq=10, metadata=metadata)


@pytest.mark.parametrize("seed", range(10))
def test_every_row_is_tested_once_and_no_group_is_divided(seed):
    rng = np.random.default_rng(seed)
    groups, y = rng.integers(rng.integers(6, 30), size=120), rng.integers(3, size=120)
    cv = GroupedKFold(4, by="block", shuffle=True, random_state=seed)
    splits = list(cv.split(trials(120, block=groups), y))
    assert_array_equal(np.sort(np.concatenate([test for _, test in splits])), np.arange(120))
    assert all(len(test) and not set(groups[train]) & set(groups[test]) for train, test in splits)


def test_single_class_blocks_are_stratified_and_repeats_differ():
    blocks = np.repeat(np.arange(16), 5)
    y = np.array(list("abcd"))[blocks % 4]
    cv = GroupedKFold(4, by="block", n_repeats=3, random_state=0)
    tests = [test for _, test in cv.split(trials(80, block=blocks), y)]
    assert len(tests) == cv.get_n_splits() == 12
    assert all(sorted(y[test]) == sorted("abcd" * 5) for test in tests)
    assert len({tuple(test) for test in tests}) > 8


def test_groups_reach_the_inner_search(make_trials):
    def n_runs(estimator, X, y):
        return X.metadata["run"].nunique()

    search = GridSearchCV(DummyClassifier(), {}, cv=GroupedKFold(2, by="run"), scoring=n_runs)
    outer = cross_validate(search, *make_trials(), cv=GroupedKFold(3, "run"), return_estimator=True)
    assert [fitted.best_score_ for fitted in outer["estimator"]] == [1, 1, 1]


def test_groups_argument_and_errors(make_trials):
    X, y = make_trials()
    halves = np.arange(36) % 2
    assert_array_equal(next(GroupedKFold(2).split(X, y, halves))[1], np.arange(0, 36, 2))
    for data in (X, np.zeros((36, 2))):
        with pytest.warns(UserWarning, match="groups is used"):
            _, test = next(GroupedKFold(2, "session").split(data, y, halves))
        assert_array_equal(test, np.arange(0, 36, 2))
    with pytest.raises(ValueError, match="no column 'session'"):
        next(GroupedKFold(2, "session").split(X, y))
    with pytest.raises(ValueError, match="n_splits=4 needs as many groups"):
        next(GroupedKFold(4, "run").split(X, y))
    with pytest.warns(UserWarning, match="Class 1 has no training trial"):
        next(GroupedKFold(3, "run").split(X, X.metadata["run"]))


@pytest.mark.parametrize(
    ("unit", "y", "metadata"),
    [
        ("run", np.arange(48) % 2, {"run": np.arange(48) // 16}),
        (
            "subject",
            np.arange(48) % 2,
            {"run": np.arange(48) % 4 // 2, "subject": np.arange(48) // 24},
        ),
        ("block", np.arange(48) // 8 % 2, {}),
        ("trial", np.random.default_rng(0).permutation(48) % 2, {}),
    ],
)
def test_the_default_split_is_clean_even_where_trials_overlap(unit, y, metadata):
    X = trials(48, seconds=12, onset=8.0 * np.arange(48), **metadata)
    chosen, splits = safe_splits(X, y)
    assert chosen == unit
    assert sum(len(test) for _, test in splits) == 48
    assert not audit_leakage(X, y, splits).leaky


def test_strict_groups_take_the_first_unit_with_enough_groups_in_every_subject():
    metadata = {"subject": [1] * 6 + [2] * 6, "run": [1, 1, 2, 2, 3, 3, 1, 1, 1, 1, 2, 2]}
    X = PairedTrials.from_arrays(np.zeros((12, 1, 4)), eeg_sfreq=4, metadata=metadata)
    y = np.array(["left", "right"] * 6)
    assert strict_groups(X, y, {"run": 2}).tolist() == [0, 0, 1, 1, 2, 2, 3, 3, 3, 3, 4, 4]
    assert strict_groups(X, y, {"run": 3}).name == "trial"
    assert strict_groups(X, y, {"subject": 3, "run": 5}).name == "run"
    X.metadata["block"] = y
    assert strict_groups(X, y, {"block": 9, "run": 2}).name == "block"
    with pytest.raises(ValueError, match="got day"):
        strict_groups(X, y, {"day": 2})


RUNS = trials(24, run=np.arange(24) // 6)


@pytest.mark.parametrize(
    ("options", "groups", "message"),
    [
        ({"n_splits": 2}, np.arange(24) % 3, "groups is not used"),
        ({"n_splits": 2, "random_state": 0}, None, "random_state has no effect"),
        ({"n_splits": 2, "random_state": np.random.RandomState(0)}, None, "has no effect"),
        ({"n_splits": 4, "n_repeats": 3}, None, "same folds"),
        ({"n_splits": 4, "shuffle": True}, None, "only the order"),
    ],
)
def test_an_option_without_effect_warns(options, groups, message):
    with pytest.warns(UserWarning, match=message):
        list(GroupedKFold(by="run", **options).split(RUNS, np.arange(24) % 2, groups))


def test_the_seed_that_stacking_sets_causes_no_warning():
    model = StackingClassifier([("only", DummyClassifier())], cv=GroupedKFold(2, by="run"))
    with warnings.catch_warnings(action="error"):
        assert model.fit(RUNS, np.arange(24) % 2).cv.random_state is not None


@pytest.mark.parametrize("options", [{"n_repeats": 0}, {"shuffle": "no"}, {"by": []}])
def test_an_impossible_option_is_refused(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must"):
        next(GroupedKFold(2, **options).split(RUNS))


def test_groups_of_unequal_size_are_shuffled_and_stratified():
    blocks = np.repeat(np.arange(12), np.arange(10, 22))
    X, y = trials(len(blocks), block=blocks), blocks % 2
    tests = [test for _, test in GroupedKFold(3, "block", n_repeats=5, random_state=0).split(X, y)]
    assert len({tuple(test) for test in tests}) > 12
    assert all(0.3 < y[test].mean() < 0.7 for test in tests)


@pytest.mark.parametrize(
    "y", [np.linspace(0, 1, 24), 300 + 7 * np.arange(24), np.arange(48.0).reshape(24, 2)]
)
def test_a_regression_target_is_split_in_silence(y):
    with warnings.catch_warnings(action="error"):
        splits = list(GroupedKFold(2, by="run").split(RUNS, y, RUNS.metadata["run"]))
    assert [RUNS.metadata["run"][test].unique().tolist() for _, test in splits] == [[0, 2], [1, 3]]


@pytest.mark.parametrize("by", ["run", None])
def test_epochs_and_lists_of_them_split_as_trials_do(make_trials, by):
    X, y = make_trials(12)
    epochs = X.to_epochs(y)[0]
    if by is None:
        epochs.metadata = None
    expected = [test.tolist() for _, test in GroupedKFold(3, by).split(X, y)]
    for data in (epochs, [epochs[row] for row in range(12)]):
        assert [test.tolist() for _, test in GroupedKFold(3, by).split(data, y)] == expected
