import numpy as np
import pytest

from skbimod import PairedTrials
from skbimod.studies import chiarelli2018
from skbimod.studies._study_run import StudyRun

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


def test_trials_that_lack_a_whole_modality_are_left_out_and_named(make_trials):
    X, y = make_trials(24)
    X.metadata = {"subject": np.repeat([1, 2], 12)}
    fnirs = X.fnirs.data.copy()
    fnirs[:14] = np.nan
    X = X.replace({"eeg": X.eeg, "fnirs": X.fnirs.replace(fnirs)})
    result = chiarelli2018.run(X, y, protocols=["paper"], **TINY)
    assert set(result.predictions["row"]) == set(range(14, 24))
    assert result.tables["trials left out"]["row"].tolist() == [*range(14)]
    assert "14 trials of subject 1, 2 have no fNIRS, and were left out." in result.notes
    alone = chiarelli2018.run(X[:12], y[:12], protocols=["paper"], **TINY)
    assert set(alone.scores["modality"]) == {"eeg"}


def test_two_runs_that_differ_in_their_classes_are_held_out():
    y = list("aaab" * 3 + "abbb" * 3)
    X = rhythms(y, run=np.repeat([1, 2], 12))
    result = chiarelli2018.run(X, y, protocols=["strict"], **TINY)
    runs = result.predictions["row"] // 12
    assert runs.groupby(result.predictions["fold"]).nunique().tolist() == [1, 1]


def test_more_steps_than_the_default_epochs_allow_are_all_taken(monkeypatch):
    monkeypatch.setattr(StudyRun, "finish", lambda study, *_, **__: study.stages)
    y = ["left", "right"] * 3
    (stage,) = chiarelli2018.run(rhythms(y), y, params={"net__max_steps": 9000})
    assert stage.decoders["eeg", "DNN"]["net"].max_epochs == 9000


def test_without_snapshots_only_the_learning_curve_is_missing():
    y = ["left", "right"] * 3
    X, params = rhythms(y), {"net__max_steps": 2, "net__snapshot_every": None}
    result = chiarelli2018.run(X, y, **TINY | {"params": params})
    assert list(chiarelli2018.figures(result, X)) == ["ERD map"]
    assert "Not computed: the learning curve" in " ".join(result.notes)
