import numpy as np
import pandas as pd
import pytest
from scipy import signal

from skbimod import (
    HybridClassifier,
    PairedTrials,
    audit_sources,
    evaluate,
    pair_recordings,
    sliding_windows,
)
from skbimod.datasets import simulate_recordings, simulate_trials

CONTROLS = ["eyes", "muscle", "scalp", "before_cue", "early_fnirs", "sequence"]
SMALL = {"n_trials": 40, "n_runs": 2, "n_eeg_channels": 20, "eeg_sfreq": 100, "random_state": 0}


def audit(X, y, **options):
    return audit_sources(X, y, n_permutations=199, **options).set_index("control")


@pytest.fixture
def flags_only(monkeypatch):
    """Skip the tests that follow a flag, which take most of the time."""
    monkeypatch.setattr("skbimod._controls._audit._follow_up", lambda *arguments: ())


def flags(table):
    return table.index[table["flagged"]].tolist()


@pytest.mark.parametrize("confound", CONTROLS)
def test_a_planted_confound_is_flagged_and_earns_no_credit(confound):
    X, y = simulate_trials(**SMALL, eeg_effect=0, fnirs_effect=0, confounds=confound)
    decoder = HybridClassifier(views=["alpha", "gamma", "late_evoked", "haemodynamic"])
    table = audit(X, y, result=evaluate(decoder, X, y, progress=False))
    assert table.index.tolist() == CONTROLS
    assert flags(table) == [confound]
    assert not table.loc[confound, "beyond"]
    assert table["beyond"].drop(confound).isna().all()


def test_a_strong_brain_effect_raises_no_flag(answer_to):
    table = audit(*simulate_trials(**SMALL, eeg_effect=5, fnirs_effect=10))
    assert table["checked"].all()
    assert flags(table) == []
    assert answer_to(table).answer.startswith("No other source was found")
    for options in ({"accuracy": 0.5}, {"leaky": True}):
        assert "evidence" not in answer_to(table, **options).answer


@pytest.mark.usefixtures("flags_only")
def test_zero_phase_filters_raise_no_flag_but_an_early_movement_does():
    options = SMALL | {"n_eeg_channels": 4, "fnirs_effect": 3}
    filters = {"eeg_band": (1, 40), "fnirs_band": (0.05, 0.3)}
    for confounds, expected in ((None, []), ("early_fnirs", ["early_fnirs"])):
        recordings = simulate_recordings(**options, eeg_effect=10, confounds=confounds)
        assert flags(audit(*pair_recordings(*recordings, preprocessing=filters))) == expected


@pytest.mark.parametrize(("edge", "kind"), [(0.05, "highpass"), (0.15, "lowpass")])
def test_arrays_that_were_filtered_before_raise_no_flag(arrays, edge, kind):
    data = arrays()
    times = np.arange(-60, 60, 0.2)
    sections = signal.butter(4, edge, kind, fs=5, output="sos")
    spread = signal.sosfiltfilt(sections, np.exp(-(((times - 5) / 1.5) ** 2)))
    data.fnirs[:, :2] += 40 * data.sign[:, None, None] * np.interp(data.fnirs_times, times, spread)
    table = audit(*data.trials())
    assert flags(table) == []
    assert "zero-phase filter" in " ".join(table["note"])


@pytest.mark.parametrize("until", [0, np.inf])
@pytest.mark.usefixtures("flags_only")
def test_a_real_difference_before_the_cue_is_flagged(arrays, until):
    data = arrays()
    data.fnirs[:, :2] += data.sign[:, None, None] * (data.fnirs_times < until)
    assert "before_cue" in flags(audit(*data.trials()))


@pytest.mark.usefixtures("flags_only")
def test_the_previous_response_with_a_predictable_order_is_a_finding_about_the_order(arrays):
    codes = np.cumsum(np.random.default_rng(1).random(90) < 0.85) % 2
    data = arrays(codes=codes)
    data.fnirs += 3 * np.roll(data.sign, 1)[:, None, None] * np.exp(-data.fnirs_times / 4)
    table = audit(*data.trials())
    assert flags(table) == ["sequence"]
    assert table.loc["before_cue", "checked"]


def test_brain_activity_that_spreads_to_the_eyes_or_the_rim_raises_no_flag(arrays):
    data = arrays()
    after = data.eeg_times > 0
    data.add_eeg({"C3": 2, "F7": 0.4}, after)
    data.add_eeg({"C4": 4, "T8": 1}, after * data.rng.normal(size=(60, 300)), sizes=data.y)
    table = audit(*data.trials())
    assert flags(table) == []
    assert table.loc[["eyes", "muscle"], "note"].str.contains("larger at other electrodes").all()


def test_a_decoder_that_reads_the_same_confound_better_is_not_credited(arrays):
    data = arrays(n_trials=90)
    data.add_eeg({"F7": 0.1, "F8": -0.1, "Fz": 0.05}, data.eeg_times > 0.2)
    data.add_eeg({"F7": 0.5, "F8": -0.5}, np.sin(20 * data.eeg_times), data.rng.normal(size=90))
    X, y = data.trials()
    result = evaluate(HybridClassifier("fnirs"), X, y, progress=False)
    result.predictions[["p_0", "p_1"]] = np.eye(2)[y]  # it reads the gaze without any error
    row = audit(X, y, result=result).loc["eyes"]
    assert row["flagged"]
    assert row["p_adjusted"] < 0.01
    assert row["p_without"] > 0.05
    assert not row["beyond"]


def test_a_brain_effect_beside_a_confound_is_credited(arrays, answer_to):
    data = arrays(n_trials=90)
    data.add_eeg({"F7": 1, "F8": -1}, data.eeg_times > 0.2, data.sign + data.rng.normal(size=90))
    alpha = (data.eeg_times > 0) * np.sin(2 * np.pi * 10 * data.eeg_times)
    table = audit(*data.add_eeg({"C3": 1}, alpha, sizes=data.y).trials())
    assert flags(table) == ["eyes"]
    assert table.loc["eyes", "beyond"]
    answer = answer_to(table)
    assert answer.answer.startswith("Possibly")
    assert "not proof" in answer.answer
    assert "What to try" in answer.details[0]


@pytest.mark.usefixtures("flags_only")
def test_channels_that_were_set_aside_are_read_also_behind_windows_and_from_a_file(
    arrays, tmp_path
):
    data = arrays()
    eog = data.sign[:, None, None] * (data.eeg_times > 0.2) + data.rng.normal(size=(60, 1, 300))
    X, y = data.trials(auxiliary={"eog": 1e-5 * eog})
    X.save(tmp_path / "trials.npz")
    table = audit(X, y)
    assert flags(table) == ["eyes"]
    assert "EOG1" in table.loc["eyes", "source"]
    for same in ((PairedTrials.load(tmp_path / "trials.npz"), y), sliding_windows(X, y, 1)):
        assert audit(*same)["p"].tolist() == pytest.approx(table["p"].tolist(), nan_ok=True)


def test_what_the_data_cannot_support_is_listed_with_the_reason(answer_to):
    rng = np.random.default_rng(0)
    X = PairedTrials.from_arrays(rng.normal(0, 1e-5, (40, 3, 50)), eeg_sfreq=50)
    table = audit(X, rng.permutation(np.arange(40) % 2))
    assert table.index[table["checked"]].tolist() == ["sequence"]
    missing = table.drop("sequence")
    assert missing[["balanced_accuracy", "p"]].isna().all(axis=None)
    assert not missing["flagged"].any()
    reasons = ["no EOG", "no EMG", "no short", "no time before", "no fNIRS"]
    assert all(reason in note for reason, note in zip(reasons, missing["note"], strict=True))
    answer = answer_to(table).answer
    assert answer.startswith("Cannot be told")
    assert "Not checked: eye movements" in answer


@pytest.mark.usefixtures("flags_only")
def test_drift_in_a_block_design_raises_no_flag_but_two_long_blocks_do(arrays):
    X, y = simulate_trials(
        "hons2026",
        **SMALL | {"n_trials": 48, "n_runs": 4, "n_eeg_channels": 4},
        eeg_effect=0,
        fnirs_effect=0,
        drift=10,
    )
    assert flags(audit(X, y)) == []
    data = arrays(codes=np.arange(60) // 30)
    data.metadata.pop("run")
    table = audit(*data.trials())
    assert flags(table) == ["sequence"]
    assert "too few blocks" in table.loc["eyes", "note"]


def test_one_subject_with_a_confound_is_found_among_several(arrays, answer_to):
    people = [arrays(seed) for seed in range(3)]
    people[2].add_eeg({"F7": 1}, people[2].eeg_times > 0.2)
    for number, data in enumerate(people):
        data.metadata["subject"] = number
    X = PairedTrials.concatenate(data.trials()[0] for data in people)
    table = audit(X, np.concatenate([data.y for data in people]))
    assert len(table) == 18
    assert table.loc[table["flagged"], "subject"].to_dict() == {"eyes": 2}
    assert (table["p_corrected"] >= table["p"])[table["checked"]].all()
    assert "1 of 3 subjects" in answer_to(table).answer


def test_flat_channels_and_those_that_one_person_lacks(arrays):
    people = [arrays(seed, n_trials=30) for seed in range(2)]
    for number, data in enumerate(people):
        data.add_eeg({"F7": 1}, data.eeg_times > 0.2).metadata["subject"] = number
    first, second = (data.trials(auxiliary={"short": 0 * data.fnirs})[0] for data in people)
    parts = [first.pick(channels=["F7", "F8", "C3", "C4"]), second]
    X = PairedTrials.concatenate(parts, join="outer")
    table = audit(X, np.concatenate([data.y for data in people]), pooled=True)
    assert flags(table) == ["eyes"]
    assert table.loc["eyes", "p_without"] > 0.05
    assert "same in every trial" in table.loc["scalp", "note"]


def test_the_table_depends_on_the_seed_alone(arrays):
    X, y = arrays().trials()
    pd.testing.assert_frame_equal(audit(X, y), audit(X, np.array(["a", "b"])[y]))
    assert not audit(X, y)["p"].equals(audit(X, y, random_state=1)["p"])


def test_bad_arguments_are_named(arrays):
    X, y = arrays().trials()
    with pytest.raises(ValueError, match="n_permutations must be a whole number of at least 120"):
        audit_sources(X, y, n_permutations=19)
    with pytest.raises(ValueError, match="only class 0"):
        audit_sources(X, 0 * y)
    result = evaluate(HybridClassifier("fnirs"), X, y, progress=False)
    with pytest.raises(ValueError, match="other trials or labels"):
        audit_sources(X, 1 - y, result=result)


@pytest.mark.usefixtures("flags_only")
def test_the_eyes_are_flagged_in_real_motor_imagery(data_dir):
    files = sorted((data_dir / "eegmmidb" / "S001").glob("*.edf"))
    X, y = pair_recordings(files, None, {"left": "T1", "right": "T2"})
    assert {"eyes"} <= set(flags(audit(X, y))) <= {"eyes", "sequence"}


@pytest.mark.usefixtures("flags_only")
def test_a_drift_of_the_shares_in_one_run_is_a_finding_about_the_order(arrays):
    lateness = np.linspace(0, 1, 60) + np.random.default_rng(1).uniform(size=60)
    data = arrays(1, codes=1 * (lateness > 1))
    data.metadata.pop("run")
    data.eeg *= np.linspace(1, 2, 60)[:, None, None]  # this alone must not accuse the muscles
    table = audit(*data.trials())
    assert flags(table) == ["sequence"]
    assert table.loc["sequence", "source"] == "time in the run"


@pytest.mark.usefixtures("flags_only")
def test_few_people_get_scores_and_a_note_and_their_order_in_the_table_is_no_source(arrays):
    data = arrays(codes=np.arange(30) // 15)
    data.metadata = {"subject": np.arange(30) // 5}
    data.add_eeg({"T7": 3}, data.rng.normal(size=(30, 300)), sizes=data.y)
    table = audit(*data.trials(), pooled=True)
    assert flags(table) == []
    assert table.loc["muscle", "balanced_accuracy"] > 0.9
    assert "too few subjects" in table.loc["muscle", "note"]
    assert not table.loc["sequence", "checked"]
