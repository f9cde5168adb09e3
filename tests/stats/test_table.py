import numpy as np
import pandas as pd
import pytest

from skbimod import stats

pytestmark = pytest.mark.parametrize(
    "test",
    [stats.anova, stats.repeated_anova, stats.tukey, stats.paired_t, stats.shapiro],
)


def test_bad_tables(test, make_design):
    data = make_design(subject=4, a=2)
    for table, by, message in [
        (data, "b", "no column 'b'. It has subject, a, accuracy"),
        (data, [], "at least one column"),
        (data, ["a", "a"], "named twice"),
        (data.iloc[:0], "a", "no rows"),
        (data.assign(accuracy="high"), "a", "must hold numbers"),
        (data.assign(accuracy=data["accuracy"].mask(data.index == 5)), "a", "'accuracy'.*row 5"),
        (data.assign(accuracy=np.inf), "a", "infinite"),
        (data.assign(a=data["a"].mask(data.index == 2)), "a", "'a' is missing.*row 2"),
    ]:
        with pytest.raises(ValueError, match=message):
            test(table, by)
    with pytest.raises(TypeError, match="DataFrame"):
        test(data.to_numpy(), "a")


def test_dtypes_index_and_unused_categories_do_not_matter(test, make_design):
    data = make_design(subject=4, a=2)
    odd = data.astype({"a": pd.CategoricalDtype([2, 1, 0]), "accuracy": "Float64"})
    odd = odd.assign(subject=data["subject"].map({0: "x", 1: 1, 2: "1", 3: 2.5}))
    odd.index = pd.Index([0] * len(odd), name="a")
    before = odd.copy()
    pd.testing.assert_frame_equal(test(odd, "a"), test(data, "a"))
    pd.testing.assert_frame_equal(odd, before)
