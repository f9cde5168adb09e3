"""Experiments in which the two devices do not have one marker each for every trial."""

import mne
import numpy as np
import pandas as pd
import pytest

from skbimod import pair_recordings

pytestmark = pytest.mark.filterwarnings("error")
# The spike in C3 tells task from rest, and would be reported if its type were not confirmed.
SHORT = {"eeg_window": (-1, 4), "fnirs_window": (-1, 4), "channel_types": {"C3": "eeg"}}


def pair(lab, eeg, fnirs, **options):
    options = {"events": lab.events, "preprocessing": lab.plain} | options
    return pair_recordings(eeg, fnirs, **options)


def marked(raw, onsets, names):
    return raw.set_annotations(mne.Annotations(onsets, 0, np.broadcast_to(names, len(onsets))))


def assert_all_trials(lab, X, y, repeats=1):
    assert y.tolist() == lab.labels.tolist() * repeats
    for signals in X.signals.values():
        np.testing.assert_allclose(lab.spikes(signals), 0, atol=1e-9)


def test_one_device_may_have_one_code_for_all_classes(lab):
    fnirs = marked(lab.fnirs(), np.delete(lab.onsets, 3) + 20, "go")
    events = {"left": ("T1", "go"), "right": ("T2", "go")}
    assert_all_trials(lab, *pair(lab, lab.eeg(), fnirs, events=events))
    eeg = marked(lab.eeg(), lab.onsets, "go")
    assert_all_trials(
        lab, *pair(lab, eeg, lab.fnirs(), events={"left": ("go", 1), "right": ("go", 2)})
    )
    with pytest.warns(UserWarning, match="do not settle its label"):
        _, y = pair(lab, lab.eeg(lost=[5]), fnirs, events=events)
    assert y.tolist() == np.delete(lab.labels, 5).tolist()
    with pytest.raises(ValueError, match="both 'left' and 'right'"):
        pair(lab, None, fnirs, events=events)


@pytest.mark.parametrize("offset", [None, 20.4])
@pytest.mark.parametrize("names", [("99", "99"), ("on", "off"), ("1", "1")])
def test_start_and_end_pulses_give_offset_and_drift(lab, names, offset):
    eeg, pulses = lab.eeg(), np.array([2.0, 155.0])
    eeg.annotations.append(pulses, 0, "99")
    fnirs = marked(lab.fnirs(drift=6e-4), 20 + 1.0006 * pulses, names)
    X, y = pair(lab, eeg, fnirs, offset=offset)
    assert y.tolist() == lab.labels.tolist()
    np.testing.assert_allclose(X.metadata["fnirs_onset"], 20 + 1.0006 * lab.onsets, atol=0.025)
    assert "clock_from_pulses" in X.log["reason"].tolist()


def test_pulses_that_prove_nothing_ask_for_the_offset(lab):
    eeg = lab.eeg()
    eeg.annotations.append([2.0, 155.0], 0, "99")
    paused = marked(lab.fnirs(), [22, 173.5], "99")
    with pytest.raises(ValueError, match=r"from 18.50 to 20.00 s.*paused.*`offset`"):
        pair(lab, eeg, paused)
    with pytest.warns(UserWarning, match="neither recording was paused"):
        assert_all_trials(lab, *pair(lab, eeg, paused, offset=20))
    eeg.annotations.delete(len(eeg.annotations) - 1)
    with pytest.raises(ValueError, match=r"offset=20\.000"):
        pair(lab, eeg, marked(lab.fnirs(), [22], "99"))


def test_a_given_offset_is_honoured_whatever_other_markers_there_are(lab):
    for onsets, name in (([22], "1"), ([1, 180], "start")):
        assert_all_trials(lab, *pair(lab, lab.eeg(), marked(lab.fnirs(), onsets, name), offset=20))
    noise = marked(lab.fnirs(), np.arange(3, 150, 7.3), "key")
    with pytest.warns(UserWarning, match="fNIRS has no marker '1', '2'"):
        assert_all_trials(lab, *pair(lab, lab.eeg(), noise, offset=20))
    by_hand = marked(
        lab.fnirs(), lab.onsets + 20 + np.tile([0.3, 2.4, 1.3, -0.8, 1.9], 2), lab.codes.astype(str)
    )
    with pytest.warns(UserWarning, match="too imprecise"):
        assert_all_trials(lab, *pair(lab, lab.eeg(), by_hand, offset=20))
    events = {"left": ("T1", None), "right": ("T2", None)}
    assert_all_trials(lab, *pair(lab, lab.eeg(), by_hand, events=events, offset=20))


def test_an_offset_that_the_markers_contradict_is_never_replaced_silently(lab):
    with pytest.warns(UserWarning, match="20.00 s, which was used in place of offset=24"):
        assert_all_trials(lab, *pair(lab, lab.eeg(), lab.fnirs(), offset=24))
    with pytest.raises(ValueError, match="by `offset` alone"):
        pair(lab, lab.eeg(), lab.fnirs(), offset=200)


@pytest.mark.parametrize("length", [3, 6.5, 11.5])
def test_stop_markers_on_one_device_are_no_trials(lab, length):
    eeg, fnirs = lab.eeg(lost=[2]), lab.fnirs(lost=[6])
    fnirs.annotations.append(lab.onsets + 20 + length, 0, lab.codes.astype(str))
    X, y = pair(lab, eeg, fnirs, offset=20)
    assert_all_trials(lab, X, y)
    assert X.log["reason"].tolist().count("stop_marker") == 10
    with pytest.warns(UserWarning, match="two markers per trial.*`offset`"):
        assert_all_trials(lab, *pair(lab, lab.eeg(), fnirs))


def test_stop_markers_on_every_device_are_pointed_out_and_can_be_left_out(lab):
    eeg, fnirs = lab.eeg(), lab.fnirs()
    eeg.annotations.append(lab.onsets + 5, 0, [f"T{code}" for code in lab.codes])
    fnirs.annotations.append(lab.onsets + 25, 0, lab.codes.astype(str))
    with pytest.warns(UserWarning, match="stop_markers=True"):
        assert len(pair(lab, eeg, fnirs)[0]) == 20
    assert len(pair(lab, None, fnirs, stop_markers=False)[0]) == 20
    assert_all_trials(lab, *pair(lab, eeg, fnirs, stop_markers=True))
    with pytest.raises(ValueError, match="do not come in twos"):
        pair(lab, lab.eeg(), None, stop_markers=True)


def test_a_shared_code_that_is_named_for_one_class_only(lab):
    fnirs = marked(lab.fnirs(), lab.onsets + 20, "1")
    with pytest.raises(ValueError, match="one marker for several classes"):
        pair(lab, lab.eeg(), fnirs)
    with pytest.warns(UserWarning, match="has no marker '2'"):
        assert_all_trials(lab, *pair(lab, lab.eeg(), fnirs, offset=20))


@pytest.mark.parametrize(("lost", "kind"), [([0], "step"), ([9], "step"), ([8, 9], "warning")])
def test_trials_beyond_the_last_pair_are_pointed_out(lab, lost, kind, recwarn):
    """A pause that hides the outer markers looks the same as their loss."""
    X, _ = pair(lab, lab.eeg(), lab.fnirs(lost=lost))
    assert X.log.query("reason == 'extrapolated'")["kind"].tolist() == [kind]
    assert len(recwarn) == (kind == "warning")


def test_one_fnirs_file_may_span_several_eeg_files(lab):
    second = lab.onsets + np.array([0, 2, -1, 1, 3, 0, -2, 1, 2, 0])
    both = np.r_[lab.onsets + 20, second + 185]
    names = np.tile(lab.codes, 2).astype(str)
    fnirs = lab.fnirs(seconds=360)
    for onset in second + 185:
        fnirs[0, round(onset * 10)] = 40e-7
    path = lab.folder / "long_raw.fif"
    marked(fnirs, np.delete(both, 10), np.delete(names, 10)).save(path, verbose="error")
    for given in (path, [path, path]):
        X, y = pair(lab, [lab.eeg(), lab.eeg(onsets=second)], given)
        assert_all_trials(lab, X, y, repeats=2)
        np.testing.assert_allclose(X.metadata["fnirs_onset"], both)
    with pytest.raises(ValueError, match="match the same part"):
        pair(lab, [lab.eeg(), lab.eeg()], path)
    with pytest.raises(ValueError, match="given twice"):
        pair(lab, None, [path, path])


@pytest.mark.parametrize(
    "rest", [(["T1", "T2"], ["1", "2"]), (["T1", "T2"], None), (None, ["1", "2"])]
)
def test_a_shift_cuts_rest_from_before_the_task(lab, rest):
    options = {"events": lab.events | {"rest": rest}, "shifts": {"rest": -5}, **SHORT}
    X, y = pair(lab, lab.eeg(), lab.fnirs(), **options)
    assert_all_trials(lab, X[1::2], y[1::2])
    assert set(y[::2]) == {"rest"}
    np.testing.assert_allclose(X.metadata["onset"][::2], lab.onsets - 5)
    np.testing.assert_allclose(X.metadata["fnirs_onset"][::2], lab.onsets + 15)
    expected, _ = pair(lab, lab.eeg(), lab.fnirs(), eeg_window=(-6, -1), fnirs_window=(-6, -1))
    for side, signals in expected.signals.items():
        np.testing.assert_array_equal(X[::2].signals[side].data, signals.data)


def test_a_shift_needs_a_marker_on_one_device_only(lab):
    options = {"events": {"task": "T1", "rest": "T1"}, "shifts": {"rest": -5}, **SHORT}
    bare = lab.fnirs().set_annotations(None)
    X, y = pair(lab, lab.eeg(), bare, offset=20, **options)
    assert y.tolist() == ["rest", "task"] * 5
    np.testing.assert_allclose(lab.spikes(X[1::2].fnirs), 0, atol=1e-9)
    options["events"] = {"task": ("T1", "1"), "rest": "T2"}
    _, y = pair(lab, lab.eeg(), lab.fnirs(), **options)
    assert y.tolist() == np.where(lab.codes == 1, "task", "rest").tolist()


def test_windows_that_a_shift_makes_overlap_are_reported(lab):
    with pytest.warns(UserWarning, match="fNIRS windows of 'task' and 'rest' overlap") as caught:
        pair(
            lab,
            lab.eeg(),
            lab.fnirs(),
            events={"task": ("T2", 2), "rest": ("T2", 2)},
            shifts={"rest": -9},
        )
    assert "EEG windows" not in str(caught[0].message)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shifts": {"rest": -9}}, "has the label 'rest'"),
        ({"shifts": {"left": "early"}}, "must map labels to seconds"),
        ({"shifts": -9}, "must map labels to seconds"),
        ({"events": {"task": "T1", "rest": "T1"}}, r"shifts=\{'rest': -9\}"),
        ({"events": {"task": "T1", "rest": (None, "1")}}, "no fNIRS recording"),
        ({"stop_markers": "yes"}, "stop_markers must be"),
        ({"onset_unit": "ms"}, "onset_unit describes event tables"),
    ],
)
def test_bad_designs_are_named(lab, options, message):
    with pytest.raises(ValueError, match=message):
        pair(lab, lab.eeg(), None, **options)


def test_each_table_may_have_its_own_zero_and_bad_spans(lab):
    names = [*(f"T{code}" for code in lab.codes), "BAD_cough"]
    tables = [
        pd.DataFrame({"t": np.r_[lab.onsets, 17] + zero, "what": names, "duration": 3})
        for zero in (100, 7)
    ]
    eegs = [lab.eeg().set_annotations(None).set_meas_date(0) for _ in tables]
    with pytest.warns(UserWarning, match=r"BAD_cough in the EEG \(2\)"):
        X, _ = pair(
            lab,
            eegs,
            None,
            eeg_events=tables,
            onset_column="t",
            marker_column="what",
            onset_zero=[100, 7],
        )
    assert X.metadata["onset"].tolist() == np.delete(lab.onsets, 1).tolist() * 2
    assert not len(eegs[0].annotations)


def test_auxiliary_channels_and_quality_follow_the_trials_of_all_runs(lab):
    runs = [lab.eeg(("Fc5.", "C4", "VEOG")), lab.eeg(("FC5", "C4"))]
    runs[0][2, :] = 1e-6 * runs[0].times
    runs[0].annotations.append(20, 1, "BAD_blink")
    with pytest.warns(UserWarning, match="Dropped 1"):
        X, _ = pair(lab, runs, None, subject="P1", preprocessing={"eeg_band": (1, 30)})
    eog, before = X.auxiliary["eog"], X.auxiliary["eeg_unfiltered"]
    np.testing.assert_allclose(eog.data[:9, 0, 100] * 1e6, np.delete(lab.onsets, 1))
    assert np.isnan(eog.data[9:]).all()
    assert (list(before.ch_names), before.shape) == (["FC5", "C4"], (19, 2, 100))
    rows = X.quality[["subject", "run", "channel"]].to_numpy().tolist()
    assert rows == [["P1", run, name] for run in (1, 2) for name in ("FC5", "C4")]


def test_channels_can_be_chosen_and_retyped(lab):
    options = {"channels": ["c3", "S2_D2"], "channel_types": {"Cz": "eog"}}
    X, _ = pair(lab, lab.eeg(), lab.fnirs(), **options)
    assert [*X.eeg.ch_names, *X.fnirs.ch_names] == ["C3", "S2_D2 hbo", "S2_D2 hbr"]
    assert list(X.auxiliary["eog"].ch_names) == ["Cz"]
    with pytest.raises(ValueError, match="'C5', but there is no such channel"):
        pair(lab, lab.eeg(), lab.fnirs(), channels=["C5"])


def test_an_excluded_marker_drops_its_own_trials_and_no_other(lab):
    fnirs = lab.fnirs(lost=[3])
    fnirs.annotations.append(68.0, 0, "BAD_excluded")
    with pytest.warns(UserWarning, match="its marker is excluded"):
        X, _ = pair(lab, lab.eeg(), fnirs, fnirs_window=(2, 16))
    assert X.metadata["trial"].tolist() == [0, 1, 2, 4, 5, 6, 7, 8, 9]


@pytest.mark.parametrize(("name", "delay"), [("BAD", 2), ("boundary", 2), ("BAD_trial", 0)])
def test_bad_rows_count_whichever_column_holds_the_markers(lab, name, delay):
    table = pd.DataFrame({"onset": lab.onsets, "trial_type": "cue", "value": lab.codes})
    table.loc[10] = lab.onsets[3] + delay, name, 99
    with pytest.warns(UserWarning, match="Dropped 1 trial"):
        X, _ = pair_recordings(lab.eeg(), None, {"a": 1, "b": 2}, (0.5, 4), eeg_events=table)
    assert X.metadata["onset"].tolist() == np.delete(lab.onsets, 3).tolist()
