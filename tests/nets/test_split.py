import numpy as np
import pytest
import torch
from sklearn.model_selection import GroupKFold, PredefinedSplit, ShuffleSplit
from skorch.dataset import Dataset, ValidSplit
from skorch.helper import predefined_split
from torch.utils.data import TensorDataset

from skbimod import DenseClassifier, GroupedKFold, PairedSMOTE, sliding_windows


def parts(split, X, y, **fit_params):
    net = DenseClassifier((2,), max_epochs=1, train_split=split).fit(X, y, **fit_params)
    return net.get_split_datasets(X, y, **fit_params)


def shared(sets, column):
    train, valid = (set(part.trials.metadata[column]) for part in sets)
    assert valid
    return train & valid


def test_valid_scores_are_those_of_the_held_out_trials(net, cued):
    X, y = cued
    if hasattr(net, "validation_fraction"):
        net.set_params(validation_fraction=None)
    row = net.set_params(train_split=PredefinedSplit([0] * 20 + [-1] * 45)).fit(X, y).history[-1]
    assert sum(batch.get("train_batch_size", 0) for batch in row["batches"]) == 45
    assert row["valid_acc"] == net.score(X[:20], y[:20])
    assert row["valid_loss"] == pytest.approx(
        -np.log(net.predict_proba(X[:20])[np.arange(20), np.arange(20) % 2]).mean(), abs=1e-5
    )


def test_validation_trials_change_neither_the_scaling_nor_the_weights(net, cued, make_cued):
    if hasattr(net, "validation_fraction"):
        net.set_params(validation_fraction=None)
    X, y = cued
    codes = np.arange(65) % 2 + 50 * (np.arange(65) < 20)  # only the first 20 trials differ from X
    net.set_params(train_split=PredefinedSplit([0] * 20 + [-1] * 45))
    expected = net.fit(X, y).predict_proba(X)
    assert np.array_equal(net.fit(make_cued(codes, codes), y).predict_proba(X), expected)


@pytest.mark.parametrize("column", ["run", "block"])
@pytest.mark.parametrize("kind", ["grouped", "splitter", "wrapped"])
def test_grouped_splits_keep_units_and_windows_together(cued, column, kind):
    X = cued[0].replace(cued[0].signals, cued[0].metadata.assign(**{column: np.arange(65) // 13}))
    splitter = GroupedKFold(5, by=column)
    split = {"grouped": "grouped", "splitter": splitter, "wrapped": ValidSplit(splitter)}[kind]
    assert not shared(parts(split, *sliding_windows(X, cued[1], 0.5)), column)


def test_a_split_that_divides_trials_is_mended_with_a_warning(cued):
    with pytest.warns(UserWarning, match="windows of one trial"):
        sets = parts(ValidSplit(0.3), *sliding_windows(*cued, 0.5))
    assert not shared(sets, "trial")
    assert sum(map(len, sets)) == 130


def test_a_published_protocol_can_divide_trials(cued):
    split = ShuffleSplit()
    split.may_divide_trials = True
    assert shared(parts(split, *sliding_windows(*cued, 0.5)), "trial")


def test_synthetic_trials_do_not_carry_validation_trials_into_training(cued):
    X, y = PairedSMOTE(random_state=0).fit_resample(cued[0], np.array([0] * 15 + [1] * 50))
    train, valid = (part.trials.metadata for part in parts(ValidSplit(0.3), X, y))
    assert not valid["synthetic"].any()
    assert not {*train["source_trial"], *train["neighbour_trial"]} & set(valid["trial"])


@pytest.mark.parametrize(
    "split",
    [
        ValidSplit(0.3),
        ValidSplit(ShuffleSplit()),
        ShuffleSplit(),
        ShuffleSplit(random_state=np.random.RandomState(0)),
    ],
)
def test_further_training_holds_out_the_same_trials(cued, split):
    net = DenseClassifier((2,), max_epochs=1, train_split=split).fit(*cued)
    train = net.get_split_datasets(*cued)[0]
    assert not shared((train, net.partial_fit(*cued).get_split_datasets(*cued)[1]), "trial")


@pytest.mark.parametrize("split", ["grouped", GroupKFold(3), ValidSplit(GroupKFold(3))])
def test_groups_of_a_feature_matrix(split):
    groups = np.arange(30) % 5
    sets = parts(split, groups[:, None], np.arange(30) % 2, groups=groups)
    train, valid = ({float(x) for x, _ in part} for part in sets)
    assert not train & valid
    assert train | valid == set(range(5))


def test_skorchs_predefined_split(cued):
    X, y = cued
    net = DenseClassifier((2,), max_epochs=1, train_split=predefined_split(Dataset(X[:9], y[:9])))
    assert net.fit(X[9:], y[9:]).history[-1, "valid_acc"] == net.score(X[:9], y[:9])


def test_a_predefined_tensor_data_set_holds_the_users_labels():
    X, y = torch.eye(6), torch.tensor([1, 2, 2] * 2)
    net = DenseClassifier((2,), max_epochs=1, class_weight="balanced")
    net.set_params(train_split=predefined_split(TensorDataset(X[:3], y[:3]))).fit(X[3:], y[3:])
    assert net.history[-1, "valid_acc"] == net.score(X[:3], y[:3])


def test_errors():
    X, y = np.eye(6), np.arange(6) % 2
    with pytest.raises(ValueError, match="pass groups="):
        parts("grouped", X, y)
    with pytest.raises(ValueError, match="train_split must be"):
        parts(0.2, X, y)
    with pytest.raises(ValueError, match="used only by train_split"):
        parts(None, X, y, groups=y)
