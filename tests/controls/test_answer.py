import numpy as np
import pandas as pd
import pytest

from skbimod._controls import unchecked_controls

CLEAR = {"checked": True, "balanced_accuracy": 0.5, "chance": 0.5, "p": 0.5, "smallest_p": 0.001}
FLAG = {"flagged": True, "balanced_accuracy": 1, "p": 0.002, "p_corrected": 0.01}
FLAG |= {"beyond": False, "accuracy_without": 0.9, "left_out": "the fNIRS"}


def controls(subjects=(1,), **changes):
    """Return a table without findings, except in the first subject's named controls."""
    table = unchecked_controls(subjects, "No data.").assign(**CLEAR)
    for control, cells in changes.items():
        table.loc[table.index[table["control"] == control][0], list(cells)] = pd.Series(cells)
    return table


@pytest.mark.parametrize("subjects", [(1,), (1, 2)])
def test_a_perfect_control_leaves_doubt_but_what_remains_is_told(answer_to, subjects):
    found, lost = (
        answer_to(controls(subjects, scalp=FLAG | {"p_without": p})) for p in (0.01, 0.5)
    )
    assert found.answer.startswith("In doubt")
    assert lost.answer.startswith("In doubt")
    assert "can still be decoded" in found.answer
    assert "can still be decoded" not in lost.answer
    assert "90%" in found.details[0]


def test_an_order_that_fixes_the_labels_is_no_evidence_against_the_decoder(answer_to):
    fixed, partly = (controls(sequence=FLAG | {"p_adjusted": p}) for p in (np.nan, 0.4))
    assert answer_to(fixed).answer.startswith("Cannot be fully told")
    assert answer_to(partly).answer.startswith("In doubt")


@pytest.mark.parametrize(
    ("accuracy", "p", "opening"),
    [
        (0.9, 0.2, "In doubt. The control for muscle activity gets 90%"),
        (0.75, 0.03, "In doubt. The control for muscle activity gets 75%"),
        (0.75, 0.2, "No other source"),
        (0.6, 0.03, "No other source"),
    ],
)
def test_a_control_near_the_decoder_is_not_dismissed(answer_to, accuracy, p, opening):
    table = controls(muscle={"balanced_accuracy": accuracy, "p": p})
    assert answer_to(table, accuracy=0.9).answer.startswith(opening)


def test_a_credit_for_one_control_does_not_hide_the_doubt_of_another(answer_to):
    credited = FLAG | {"beyond": True, "p_adjusted": 0.01, "p_without": 0.005}
    assert answer_to(controls(eyes=credited)).answer.startswith("Possibly")
    table = controls(eyes=credited, muscle={"balanced_accuracy": 1, "p": 0.02})
    assert answer_to(table).answer.startswith("In doubt")


def test_controls_that_could_not_have_been_flagged_prove_no_absence(answer_to):
    answer = answer_to(controls().assign(smallest_p=1 / 32)).answer
    assert answer.startswith("Cannot be told. There are too few")
    assert "8 trials of each class would be enough" in answer  # 6 controls / 2**7 < 0.05
