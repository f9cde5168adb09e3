from functools import partial

import numpy as np
import pandas as pd
import pytest

from skbimod import LeakageWarning, PairedTrials, pair_recordings
from skbimod.datasets import simulate_recordings
from skbimod.studies import ghonchi2020

CHANNELS = ["Fz", "C3", "C4", "Pz"]
TASKS = {"imagery": ["left", "right"], "arithmetic": ["arithmetic", "rest"]}
TINY = {"quick": True, "progress": False, "clip_lengths": [10], "max_frames": 160}


def shins_design(n_runs=6):
    """Make two people whose runs each hold one task. "right" has more activity in C3."""
    rng, rows = np.random.default_rng(0), []
    for subject in (1, 2):
        for run in range(n_runs):
            task = list(TASKS)[run % 2]
            labels = np.concatenate([rng.permutation(TASKS[task]) for _ in range(6)])
            rows += [(subject, run // 2, run, task, label) for label in labels]
    metadata = pd.DataFrame(rows, columns=["subject", "session", "run", "task", "label"])
    eeg = rng.normal(0, 1e-5, (len(rows), 4, 64))
    eeg[metadata["label"] == "right", 1] *= 3
    X = PairedTrials.from_arrays(eeg, eeg_sfreq=128, eeg_channels=CHANNELS, metadata=metadata)
    return X, metadata["label"].to_numpy(dtype=str)


@pytest.fixture
def stages(monkeypatch):
    """Make run() return its stages without fitting them."""
    finish = "skbimod.studies._study_run.StudyRun.finish"
    monkeypatch.setattr(finish, lambda study, analyse, dry_run: study.stages)


@pytest.mark.parametrize(
    ("n_runs", "strict_by", "unit"),
    [
        (6, "auto", ["subject", "run"]),
        (2, "auto", ["subject"]),
        (6, "session", ["subject", "session"]),
        (6, "subject", ["subject"]),
    ],
)
def test_strict_shares_no_run_between_its_sets(stages, n_runs, strict_by, unit):
    (stage,) = ghonchi2020.run(
        *shins_design(n_runs), protocols=["strict"], strict_by=strict_by, clip_lengths=[10]
    )
    ((fitted_on, test),) = stage.cv
    sets = [fitted_on, test]
    if split := stage.decoders["eeg", "RCNN"]["net"].train_split:
        sets[:1] = [fitted_on[rows] for rows in next(split.split(fitted_on))]
    groups = stage.task.X.metadata.groupby(unit).ngroup().to_numpy()
    assert sum(len(set(groups[rows])) for rows in sets) == len(set(groups))
    assert all(len(set(stage.task.y[rows])) == 4 for rows in sets)


def test_the_paper_divides_the_clips_80_10_10(stages):
    (stage,) = ghonchi2020.run(*shins_design(), protocols=["paper"], clip_lengths=[10])
    ((fitted_on, test),) = stage.cv
    sets = *next(stage.decoders["eeg", "RCNN"]["net"].train_split.split(fitted_on)), test
    assert [len(rows) / len(stage.task.y) for rows in sets] == pytest.approx(
        [0.8, 0.1, 0.1], abs=0.002
    )
    assert len({*fitted_on, *test}) == len(stage.task.y)


def test_the_wavelengths_are_compared_if_the_trials_keep_them(stages):
    eeg, fnirs, _ = simulate_recordings(
        "chiarelli2018", n_trials=8, n_runs=1, n_eeg_channels=4, random_state=0
    )
    events = {"left": ("T1", "1"), "right": ("T2", "2")}
    X, y = pair_recordings(eeg, fnirs, events=events, **ghonchi2020.pairing(wavelengths=True))
    (stage,) = ghonchi2020.run(X, y, protocols=["paper"], clip_lengths=[10])
    assert {("hybrid", "RCNN, 690"), ("hybrid", "RCNN, 830")} <= set(stage.decoders)


def test_the_notes_say_what_strict_by_can_and_cannot_do(monkeypatch):
    finish = "skbimod.studies._study_run.StudyRun.finish"
    monkeypatch.setattr(finish, lambda study, analyse, dry_run: " ".join(study.notes))
    run = partial(ghonchi2020.run, *shins_design(), clip_lengths=[10])
    assert "use strict_by='subject'" in run()
    assert "strict_by" not in run(strict_by="subject")
    assert "strict_by='run' had no effect" in run(strict_by="run", protocols=["paper"])


def test_a_split_by_trial_warns_that_runs_reveal_the_task():
    with pytest.warns(LeakageWarning) as caught:
        ghonchi2020.run(*shins_design(), protocols=["strict"], strict_by="trial", **TINY)
    assert "run" in caught[0].message.kinds


def test_the_analyses_of_people_of_whom_one_lacks_a_channel():
    X, y = shins_design()
    X = PairedTrials.concatenate([X[:72], X[72:].pick(channels=CHANNELS[1:])], join="outer")
    result = ghonchi2020.run(X, y, **TINY)
    assert any("72 trials lack EEG channel Fz" in note for note in result.notes)
    assert set(result.tables["accuracy within each task"]["chance"]) == {0.5}
    curve = result.tables["accuracy by epoch"].query("classifier == 'RCNN'")
    assert curve.dropna().groupby("protocol")["epoch"].agg(list).tolist() == [[1, 2, 3]] * 2
    activity = result.tables["activity by class"]
    assert activity.loc[activity["z"].idxmax(), ["class", "channel"]].tolist() == ["right", "C3"]
    image = ghonchi2020.figures(result, X)["Class maps"].axes[0].images[0].get_array()
    row, column = np.unravel_index(image.argmax(), image.shape)
    assert (row, column) == (1 + 8, 3 * 19 + 1)  # the left edge of the last class's grid


def test_a_small_limit_on_frames_keeps_a_training_clip_of_every_class(make_trials):
    X, y = make_trials(classes=list("abcd"))
    result = ghonchi2020.run(X.pick("eeg"), y, **TINY | {"max_frames": 20})
    assert result.predictions[["p_a", "p_b", "p_c", "p_d"]].gt(0).all(axis=None)
    with pytest.raises(ValueError, match="max_frames must be 1 or more"):
        ghonchi2020.run(X, y, max_frames=0)


def test_strict_keeps_runs_apart_when_some_trials_have_fewer_clips(stages):
    X, y = shins_design(6)
    X.metadata["next_block"] = np.where(np.arange(len(X)) < len(X) // 3, 0.1, np.inf)
    (stage,) = ghonchi2020.run(X, y, protocols=["strict"], clip_lengths=[10])
    clips, ((train, test),) = stage.task.X.metadata, stage.cv
    assert clips["trial"].value_counts().nunique() == 2
    assert sorted([*train, *test]) == list(range(len(clips)))
    runs = clips.groupby(["subject", "run"]).ngroup()
    assert not set(runs[train]) & set(runs[test])
