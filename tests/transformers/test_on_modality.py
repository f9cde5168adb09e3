import numpy as np
from mne.decoding import CSP
from numpy.testing import assert_allclose
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances
from sklearn.base import is_classifier
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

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
