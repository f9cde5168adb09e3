import numpy as np
import pytest

from skbimod import PairedTrials
from skbimod.studies import chiarelli2018

TINY = {"quick": True, "progress": False, "params": {"net__max_steps": 2}}


@pytest.fixture(autouse=True)
def untimed(seconds_per_fit):
    seconds_per_fit(0)


def rhythms(labels, **metadata):
    """Make a 15 Hz rhythm whose amplitude halves in C3 during the trials labelled "right"."""
    times = np.arange(-100, 500) / 100
    eeg = np.tile(np.sin(2 * np.pi * 15 * times), (len(labels), 2, 1))
    eeg[np.asarray(labels) == "right", 0, 100:] /= 2
    eeg += np.random.default_rng(0).normal(0, 0.01, eeg.shape)
    return PairedTrials.from_arrays(
        1e-5 * eeg, eeg_sfreq=100, eeg_tmin=-1, eeg_channels=["C3", "C4"], metadata=metadata or None
    )


def test_the_erd_map_is_the_change_in_power():
    y = ["left", "right"] * 5
    erd = chiarelli2018.run(rhythms(y), y, **TINY).tables["ERD by class"]
    expected = {("left", "C3"): 0, ("left", "C4"): 0, ("right", "C3"): -75, ("right", "C4"): 0}
    assert erd.set_index(["class", "channel"])["percent"].to_dict() == pytest.approx(
        expected, abs=1
    )


def test_tasks_are_decoded_separately():
    y = ["left", "right"] * 3 + ["arithmetic", "rest"] * 3
    result = chiarelli2018.run(rhythms(y, task=np.repeat(["hands", "sums"], 6)), y, **TINY)
    predicted = result.predictions.groupby("task")["y_pred"].agg(set)
    assert predicted["hands"] == {"left", "right"}
    assert predicted["sums"] == {"arithmetic", "rest"}
    assert result.scores.groupby(["task", "protocol"]).size().tolist() == [9] * 4


def test_a_channel_that_a_person_lacks_in_all_or_some_trials_is_left_out_and_named():
    y = ["left", "right"] * 6
    X = rhythms(y, subject=np.repeat([1, 2], 6))
    parts = [X[:6].pick(channels=["C4"]), X[6:9], X[9:].pick(channels=["C3"])]
    result = chiarelli2018.run(PairedTrials.concatenate(parts, join="outer"), y, **TINY)
    assert result.scores.query("subject == 2 and classifier == 'LDA'")["accuracy"].min() == 1
    notes = " ".join(result.notes)
    assert "Subject 1 is decoded without EEG channel C3" in notes
    assert "Subject 2 is decoded without EEG channel C4" in notes
