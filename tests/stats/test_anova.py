import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skbimod.stats import anova, repeated_anova


def test_chiarelli_repeated_anova(chiarelli):
    table = repeated_anova(chiarelli, ["classifier", "modality"])
    assert table["effect"].tolist() == ["classifier", "modality", "classifier × modality"]
    assert_allclose(table["F"], [22.20, 3.33, 8.35], atol=0.006)  # the last is 8.345
    assert table[["df", "df_error"]].to_numpy().tolist() == [[2, 28], [2, 28], [4, 56]]
    assert round(table["p"][1], 2) == 0.05


def test_one_way_equals_scipy_with_unequal_sizes(make_design):
    data = make_design(a=4, row=7).iloc[3:]
    expected = stats.f_oneway(*(rows["accuracy"] for _, rows in data.groupby("a")))
    assert_allclose(anova(data, "a").loc[0, ["F", "p"]].astype(float), expected)


def test_three_way_equals_the_sums_of_squares(make_design):
    data = make_design(a=2, b=3, c=4, row=5)
    values = data["accuracy"].to_numpy().reshape(2, 3, 4, 5)
    error = values.var(axis=3, ddof=1).mean()
    table = anova(data, ["a", "b", "c"])
    assert len(table) == 7
    for row in table.itertuples():
        effect = values.mean(axis=3)
        for axis, name in enumerate("abc"):
            mean = effect.mean(axis=axis, keepdims=True)
            effect = effect - mean if name in row.effect else np.broadcast_to(mean, effect.shape)
        squares = 5 * (effect**2).sum()
        assert_allclose(row.F, squares / row.df / error)
        assert_allclose(row.partial_eta_squared, squares / (squares + 96 * error))
        assert row.df_error == 96


def test_unbalanced_main_effect_is_adjusted_for_the_other(make_design):
    data = make_design(a=2, b=3, row=6).sample(28, random_state=0)

    def residual(*labels):
        design = np.hstack([np.eye(6)[column] for column in labels])
        fitted = design @ np.linalg.lstsq(design, data["accuracy"])[0]
        return ((data["accuracy"] - fitted) ** 2).sum()

    a, b = data["a"], data["b"]
    expected = (residual(b) - residual(a, b)) / (residual(3 * a + b) / 22)
    assert_allclose(anova(data, ["a", "b"])["F"][0], expected)
    assert_allclose(anova(data, ["b", "a"])["F"][1], expected)


def test_repeated_with_two_levels_is_the_paired_t(make_design):
    data = make_design(subject=9, a=2, fold=3)
    test = stats.ttest_rel(*data["accuracy"].to_numpy().reshape(9, 2, 3).mean(axis=2).T)
    row = repeated_anova(data.sample(frac=1, random_state=0), "a").iloc[0]
    assert_allclose([row.F, row.p, row.p_corrected], [test.statistic**2, test.pvalue, test.pvalue])


def test_epsilon_equals_that_of_the_double_centred_covariance(chiarelli):
    wide = chiarelli.pivot_table(index="subject", columns="modality", values="accuracy")
    centre = np.eye(3) - 1 / 3
    eigenvalues = np.linalg.eigvalsh(centre @ wide.cov().to_numpy() @ centre)
    epsilon = eigenvalues.sum() ** 2 / (2 * (eigenvalues**2).sum())
    row = repeated_anova(chiarelli, ["classifier", "modality"]).iloc[1]
    assert_allclose(row.epsilon, epsilon)
    assert_allclose(row.p_corrected, stats.f.sf(row.F, 2 * epsilon, 28 * epsilon))


@pytest.mark.parametrize("test", [anova, repeated_anova])
def test_names_and_labels_are_never_evaluated(test, make_design):
    data = make_design(subject=4, a=2, b=3)
    names = {"a": "1 / 0", "b": "C", "accuracy": "y ~ `x`"}
    odd = data.assign(b=data["b"].map({0: "[T.a]:b", 1: 1, 2: "1"})).rename(columns=names)
    table = test(odd, ["1 / 0", "C"], value="y ~ `x`")
    assert table["effect"][2] == "1 / 0 × C"
    assert_allclose(table["F"], test(data, ["a", "b"])["F"])


@pytest.mark.parametrize("test", [anova, repeated_anova])
def test_bad_designs(test, make_design):
    data = make_design(subject=4, a=2, b=3)
    with pytest.raises(ValueError, match="incomplete: no row has 1 / 2"):
        test(data.query("a != 1 or b != 2"), ["a", "b"])
    with pytest.raises(ValueError, match="'a' has only one level"):
        test(data.query("a == 0"), ["a", "b"])
    with pytest.raises(ValueError, match="Too few"):
        test(data.query("subject == 0"), ["a", "b"])
    with pytest.raises(ValueError, match="Zero variance"):
        test(data.assign(accuracy=0.1 + 0.7 * data["a"]), ["a", "b"])


def test_repeated_names_the_subject_that_lacks_a_cell(make_design):
    with pytest.raises(ValueError, match="subject 3 has no row for 1 / 2"):
        repeated_anova(make_design(subject=4, a=2, b=3).iloc[:-1], ["a", "b"])
