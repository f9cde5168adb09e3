import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from skbimod._controls._beyond import adjusted_p
from skbimod._controls._findings import CONTROLS, Finding, Reading, corrected_p, study_p
from skbimod._controls._order import order_decoders
from skbimod._evaluation import VARIANCE_FACTOR
from skbimod._splitting import Design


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
        return {
            name: Finding([Reading("", None, 0.5, rng.normal(size=200), None)]) for name in CONTROLS
        }

    flagged = sum(min(study_p([subject() for _ in range(4)]).values()) <= 0.05 for _ in range(200))
    assert stats.binomtest(flagged, 200, 0.05).pvalue > 0.01


def test_the_adjusted_test_is_a_partial_correlation():
    rng = np.random.default_rng(0)
    y = rng.permutation(np.arange(80) % 2)
    control = y - 0.5 + rng.normal(size=80)
    decoder = control + 0.5 * y + rng.normal(size=80)
    design = Design.of(pd.DataFrame({"trial": range(80)}), y)
    reading = Reading("", None, 0.5, None, np.outer(control, [-1, 1]))
    fit = sm.OLS(decoder, sm.add_constant(np.column_stack([y, control, control > 0]))).fit()
    r = fit.tvalues[1] / np.sqrt(fit.tvalues[1] ** 2 + fit.df_resid)
    expected = stats.norm.sf(r * np.sqrt((fit.df_resid + 1) / VARIANCE_FACTOR))
    assert adjusted_p(np.outer(decoder, [-1, 1]), [reading], design) == pytest.approx(expected)
    assert adjusted_p(reading.scores, [reading], design) == 1
    assert np.isnan(
        adjusted_p(reading.scores, [Reading("", None, 0.5, None, np.eye(2)[y])], design)
    )


def test_the_order_is_scored_by_counting_the_other_trials_that_had_the_same_previous_label():
    rng = np.random.default_rng(0)
    metadata = pd.DataFrame({"trial": range(40), "run": [1, 2] * 20, "onset": rng.permutation(40)})
    y = rng.choice(2, 40, p=[0.6, 0.4])
    in_time = metadata.assign(y=y).sort_values("onset")
    previous = in_time.groupby("run")["y"].shift(fill_value=-1).sort_index().to_numpy()
    scores = order_decoders(Design.of(metadata, y))["label of the previous trial"](y[None])[0]
    for trial in range(40):
        others = np.arange(40) != trial
        shares = np.array([np.mean(previous[others & (y == k)] == previous[trial]) for k in (0, 1)])
        assert scores[trial] == pytest.approx(shares / shares.sum())
