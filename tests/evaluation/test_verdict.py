import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skbimod import PairedTrials
from skbimod._evaluation import judge


def verdict(y, wrong, repeats=1, **metadata):
    """Judge predictions that are wrong on the given rows of each modality."""
    X = PairedTrials.from_arrays(np.zeros((len(y), 1, 2)), eeg_sfreq=1, metadata=metadata or None)
    rows = np.arange(len(y))
    common = {"subject": metadata.get("subject", 1), "row": rows, "y_true": y}
    tables = [
        pd.DataFrame({**common, "modality": name, "y_pred": y ^ np.isin(rows, misses)})
        for name, misses in wrong.items()
    ]
    return judge(pd.concat(tables * repeats, ignore_index=True), X, y)


@pytest.mark.parametrize("repeats", [1, 5])
def test_one_person_is_judged_by_trials_however_often_they_are_repeated(repeats):
    answer = verdict(np.arange(40) % 2, {"eeg": range(16), "hybrid": range(8)}, repeats)
    assert answer.table["p"].tolist() == pytest.approx(stats.binom.sf([23, 31], 40, 0.5))
    assert answer.above_chance.startswith("Yes. Hybrid decoding gets 80.0% of 40")
    assert answer.fnirs_adds.endswith(f"+20.0 points (p = {2 * 0.5**8:.3f}).")


def test_guessing_the_large_class_is_not_above_chance():
    y = (np.arange(100) % 5 == 0).astype(int)
    answer = verdict(y, {"eeg": np.flatnonzero(y)})
    assert answer.above_chance.startswith("Not shown")
    assert answer.fnirs_adds.startswith("Cannot be told")


def test_blocks_and_subjects_are_the_observations_where_there_are_some():
    blocks = np.arange(120) // 20
    answer = verdict(blocks % 2, {"eeg": range(40)}, block=blocks)  # 80 of 120, but 4 blocks of 6
    assert answer.above_chance.startswith("Not shown")
    assert "6 blocks" in answer.method
    answer = verdict(np.arange(120) % 2, {"eeg": [], "hybrid": range(0, 120, 3)}, subject=blocks)
    assert answer.fnirs_adds.startswith("No, it does harm")
    assert "6 subjects" in answer.method


def test_more_errors_never_give_a_better_verdict():
    blocks = np.arange(60) // 15
    perfect, flawed = (verdict(blocks % 2, {"eeg": w}, block=blocks) for w in ([], [0]))
    assert perfect.table["p"].item() == flawed.table["p"].item() == 1 / 16
    assert "So few blocks" in perfect.method
