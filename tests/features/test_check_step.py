"""``check_step`` must fail for each fault that it promises to find."""

import numpy as np
import pytest
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline

from skbimod import ChannelFeatures, GroupedKFold, TrialTransformer, check_step, evaluate

SEEN = []


class Gain(TrialTransformer):
    learns_nothing = True

    def __init__(self, factors=1.0):
        self.factors = factors

    def apply(self, signals, setting):
        SEEN.append(("gain", signals.modality, len(signals)))
        return signals.replace(signals.data * self.factors)


class Spread(ChannelFeatures):
    modality = "eeg"
    learns_nothing = True

    def prepare(self, signals):
        return ["sd"]

    def measure(self, signals):
        SEEN.append(("spread", signals.modality, len(signals)))
        return signals.map(lambda data: np.log(data.std(axis=2)))


class Undeclared(Spread):
    learns_nothing = False


class LearnsInSecret(Spread):
    def prepare(self, signals):
        self.offset_ = signals.data.std() * 1e6
        return ["sd"]

    def measure(self, signals):
        return super().measure(signals) - self.offset_


class MixesTrials(Undeclared):
    def measure(self, signals):
        return super().measure(signals) - super().measure(signals).mean(axis=0)


class Unseeded(Undeclared):
    def prepare(self, signals):
        self.noise_ = np.random.normal()  # noqa: NPY002
        return ["sd"]

    def measure(self, signals):
        return super().measure(signals) + self.noise_


class Remembers(Undeclared):
    def prepare(self, signals):
        self.n_fits_ = getattr(self, "n_fits_", 0) + 1
        return ["sd"]

    def measure(self, signals):
        return super().measure(signals) * self.n_fits_


class EditsMetadata(Undeclared):
    def fit(self, X, y=None):
        X.metadata["onset"] += 1
        return super().fit(X)


class ByPosition(TransformerMixin, BaseEstimator):
    learns_nothing = True

    def fit(self, X, y=None):
        return self

    def transform(self, X):
        return np.abs(np.diff(X.eeg.data)).mean(axis=2)


@pytest.mark.parametrize("step", [Gain(2.0), Spread(), Undeclared()])
def test_sound_steps_pass_on_the_default_trials(step):
    assert check_step(step) is None


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (LearnsInSecret(), "declares learns_nothing"),
        (MixesTrials(), "depends on the other trials"),
        (Unseeded(), "(?s)Two fits.*global random generator"),
        (Remembers(), "earlier fit"),
        (EditsMetadata(), "changed its input"),
        (ByPosition(), "(?s)NotFittedError.*Channel order.*saves work only"),
    ],
)
def test_each_fault_is_named(step, message, make_trials):
    with pytest.raises(AssertionError, match=message):
        check_step(step, *make_trials(12))


def test_evaluate_runs_outside_steps_once_also_inside_a_search(make_trials):
    X, y = make_trials()
    model = make_pipeline(Gain(2.0), Spread(), LinearDiscriminantAnalysis(solver="lsqr"))
    grid = {"lineardiscriminantanalysis__shrinkage": [0.1, 0.5]}
    search, cv = GridSearchCV(model, grid, cv=GroupedKFold(2, "run")), GroupedKFold(3, "run")
    expected = cross_val_score(search, X, y, cv=cv)
    SEEN.clear()
    scores = evaluate(search, X, y, cv=cv, progress=False).scores["accuracy"]
    assert SEEN == [("gain", "eeg", 36), ("gain", "fnirs", 36), ("spread", "eeg", 36)]
    np.testing.assert_allclose(scores, expected)


def test_a_step_that_does_not_declare_it_never_sees_test_trials_in_fit(make_trials):
    SEEN.clear()
    model = make_pipeline(Undeclared(), LinearDiscriminantAnalysis())
    evaluate(model, *make_trials(), cv=GroupedKFold(3, "run"), progress=False)
    assert {count for _, _, count in SEEN} == {24, 12}


def test_parameters_that_print_alike_do_not_share_a_result(make_trials):
    X, y = make_trials()
    X = X.pick("eeg")
    X = X.replace({"eeg": X.eeg.replace(np.tile(X.eeg.data, 3))})
    first, second = np.ones((2, X.eeg.shape[2]))
    second[700] = 2
    assert repr(first) == repr(second)
    SEEN.clear()
    models = {
        name: make_pipeline(Gain(factors), Spread(), LinearDiscriminantAnalysis())
        for name, factors in (("first", first), ("second", second))
    }
    evaluate(models, X, y, progress=False)
    assert SEEN.count(("gain", "eeg", 36)) == 2


def test_hooks_that_return_the_wrong_thing_are_told_so(make_trials):
    class Bare(TrialTransformer):
        def apply(self, signals, setting):
            return signals.data

    class Transposed(Spread):
        def measure(self, signals):
            return super().measure(signals).T

    X, _ = make_trials(6)
    with pytest.raises(TypeError, match=r"signals\.replace"):
        Bare().fit_transform(X)
    with pytest.raises(ValueError, match=r"here \(6, 4, 1\); got \(4, 6, 1\)"):
        Transposed().fit_transform(X)
    with pytest.raises(ValueError, match="one row per trial"):
        X.eeg.map(lambda data: data.mean(axis=0))
    with pytest.raises(ValueError, match="Pass ch_names"):
        X.eeg.replace(X.eeg.data[:, :2])
