import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from skbimod._controls._beyond import adjusted_p
from skbimod._controls._flags import corrected_p, study_p
from skbimod._controls._order import contexts
from skbimod._controls._subject import CONTROLS, Finding, Reading
from skbimod._evaluation import VARIANCE_FACTOR, Design


def test_the_correction_is_sidaks_for_independent_tests_and_none_for_copies():
    statistics = np.random.default_rng(0).uniform(size=(3, 20000))
    statistics[:, 0] = 0.98
    assert corrected_p(dict(zip("abc", statistics, strict=True)))["a"] == pytest.approx(
        1 - 0.98**3, abs=0.007
    )
    assert corrected_p(dict.fromkeys("abc", statistics[0]))["a"] == np.mean(statistics[0] >= 0.98)


def test_five_percent_of_null_studies_get_a_flag_however_many_subjects_they_have():
    rng = np.random.default_rng(0)

    def subject():
        return {name: Finding([Reading("", None, rng.normal(size=200), None)]) for name in CONTROLS}

    flagged = sum(min(study_p([subject() for _ in range(4)]).values()) <= 0.05 for _ in range(200))
    assert stats.binomtest(flagged, 200, 0.05).pvalue > 0.01


def test_the_adjusted_test_is_a_partial_correlation():
    rng = np.random.default_rng(0)
    y = rng.permutation(np.arange(80) % 2)
    control = y - 0.5 + rng.normal(size=80)
    decoder = control + 0.5 * y + rng.normal(size=80)
    design = Design.of(pd.DataFrame({"trial": range(80)}), y)
    reading = Reading("", None, None, np.outer(control, [-1, 1]))
    fit = sm.OLS(decoder, sm.add_constant(np.column_stack([y, control, control > 0]))).fit()
    r = fit.tvalues[1] / np.sqrt(fit.tvalues[1] ** 2 + fit.df_resid)
    expected = stats.norm.sf(r * np.sqrt((fit.df_resid + 1) / VARIANCE_FACTOR))
    assert adjusted_p(np.outer(decoder, [-1, 1]), [reading], design) == pytest.approx(expected)
    assert adjusted_p(reading.scores, [reading], design) == 1
    assert np.isnan(adjusted_p(reading.scores, [Reading("", None, None, np.eye(2)[y])], design))


def test_the_previous_label_follows_the_onsets_and_stops_at_the_run():
    metadata = pd.DataFrame({"trial": range(6), "run": [1, 2] * 3, "onset": [9, 1, 1, 5, 5, 9]})
    y = np.array([0, 1, 1, 0, 0, 1])
    previous = contexts(Design.of(metadata, y))["label of the previous trial"]
    assert (previous(y[None]) - 1).tolist() == [[0, -1, -1, 1, 1, 0]]
