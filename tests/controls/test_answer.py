import numpy as np
import pandas as pd
import pytest

from skbimod._controls import answer_sources, unchecked_controls

FLAG = {"checked": True, "flagged": True, "balanced_accuracy": 1, "p_corrected": 0.01, "note": ""}
FLAG |= {"beyond": False, "accuracy_without": 0.9, "left_out": "the fNIRS"}


def answer(control, subjects=(1,), **cells):
    table = unchecked_controls(subjects, "No data.")
    row = table.index[table["control"] == control][0]
    table.loc[row, list(FLAG | cells)] = pd.Series(FLAG | cells)
    return answer_sources(table, above_chance=True)


@pytest.mark.parametrize("subjects", [(1,), (1, 2)])
def test_a_perfect_control_leaves_doubt_but_what_remains_is_told(subjects):
    found, lost = (answer("scalp", subjects, p_without=p) for p in (0.01, 0.5))
    assert found.answer.startswith("In doubt")
    assert lost.answer.startswith("In doubt")
    assert "can still be decoded" in found.answer
    assert "can still be decoded" not in lost.answer
    assert "90%" in found.details[0]


def test_an_order_that_fixes_the_labels_is_no_evidence_against_the_decoder():
    assert answer("sequence", p_adjusted=np.nan).answer.startswith("Cannot be fully told")
    assert answer("sequence", p_adjusted=0.4).answer.startswith("In doubt")
