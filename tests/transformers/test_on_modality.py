import numpy as np
from mne.decoding import CSP
from numpy.testing import assert_allclose
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances
from pyriemann.transfer import TLCenter, encode_domains
from sklearn.base import is_classifier
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skbimod import OnModality


def test_it_gives_what_the_estimator_does(make_trials):
    X, y = make_trials()
    step = OnModality(Covariances("oas"), "fnirs")
    assert_allclose(step.fit_transform(X, y), Covariances("oas").transform(X.fnirs.data.copy()))
    assert not hasattr(step, "predict")


def test_it_can_be_a_classifier(make_trials):
    model = OnModality(make_pipeline(Covariances(), MDM()))
    assert is_classifier(model)
    assert cross_val_score(model, *make_trials(), cv=3).mean() > 0.9


def test_set_params_reaches_csp(make_trials):
    X, y = make_trials()
    tuned = OnModality(CSP(2)).set_params(estimator__reg=0.9).fit_transform(X, y)
    assert_allclose(tuned, OnModality(CSP(2, reg=0.9)).fit_transform(X, y))
    assert not np.allclose(tuned, OnModality(CSP(2)).fit_transform(X, y))


def test_fit_transform_is_the_estimators_own(make_trials):
    X, _ = make_trials()
    data = X.eeg.data.copy()
    _, y = encode_domains(data, np.tile(["a", "b"], 18), np.repeat(["source", "target"], 18))
    steps = make_pipeline(Covariances(), TLCenter("target"))
    step = OnModality(steps)
    assert_allclose(step.fit_transform(X, y), steps.fit_transform(data, y), atol=1e-10)
    assert not np.allclose(step.fit_transform(X, y), step.transform(X), atol=1e-3)


def test_a_pipeline_with_it_can_return_tables(make_trials):
    model = make_pipeline(OnModality(CSP(2)), StandardScaler()).set_output(transform="pandas")
    assert model.fit_transform(*make_trials()).columns.size == 2
