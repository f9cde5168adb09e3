import json

import mne
import numpy as np
import pandas as pd
import pytest

from skbimod import pair_recordings, read_recording

pytestmark = pytest.mark.filterwarnings("error")


def pair(lab, eeg, fnirs, **options):
    return pair_recordings(
        eeg, fnirs, **{"events": lab.events, "preprocessing": lab.plain} | options
    )


def assert_on_time(lab, X):
    for signals in filter(None, (X.eeg, X.fnirs)):
        np.testing.assert_allclose(lab.spikes(signals), 0, atol=1e-9)


def details(X, kind):
    return X.log.query("kind == @kind")["detail"].tolist()


@pytest.mark.parametrize("person", ["S001", "S003", "S007"])
def test_real_runs_keep_all_trials_at_their_true_onsets(data_dir, lab, person):
    truth = json.loads((data_dir / "paired" / person / "truth.json").read_text())
    X, y = pair_recordings(
        [data_dir / "eegmmidb" / person / run["eeg"] for run in truth.values()],
        [data_dir / "paired" / person / f"{run}_nirs.snirf" for run in truth],
        events=lab.events,
    )
    runs = truth.values()
    assert y.tolist() == [{"T1": "left", "T2": "right"}[m] for run in runs for m in run["labels"]]
    true_onsets = np.concatenate([run["fnirs_onsets_s"] for run in runs])
    np.testing.assert_allclose(X.metadata["fnirs_onset"], true_onsets, atol=1 / X.fnirs.sfreq)
    lost = [15 * n + row for n, run in enumerate(runs) for row in run["markers_lost_in_fnirs"]]
    assert np.flatnonzero(X.metadata["recovered"] == "fnirs").tolist() == lost
    assert X.eeg.ch_names[0] == "FC5"
    assert np.isfinite(X.eeg.positions).all()
    assert len(details(X, "clock")) == 3
    assert "block" not in X.metadata


def test_each_modality_keeps_its_rate_and_covers_its_window(lab):
    X, y = pair(lab, lab.eeg(sfreq=128), lab.fnirs(sfreq=7.8125, drift=4e-4), subject="P1")
    assert (X.eeg.sfreq, X.fnirs.sfreq) == (128, 7.8125)
    assert X.fnirs.times[0] <= -2 < X.fnirs.times[1]
    assert X.fnirs.times[-1] < 10 <= X.fnirs.times[-1] + 1 / 7.8125
    assert y.tolist() == lab.labels.tolist()
    assert set(X.metadata["subject"]) == set(X.log["subject"]) == {"P1"}
    assert_on_time(lab, X)


def test_trials_equal_those_of_mne(lab):
    raw = lab.eeg()
    events, _ = mne.events_from_annotations(raw, verbose="error")
    epochs = mne.Epochs(raw, events, tmin=-1, tmax=3.99, baseline=None, verbose="error")
    X, _ = pair(lab, raw, None)
    np.testing.assert_array_equal(X.eeg.data, epochs.get_data(verbose="error"))


def test_markers_lost_on_either_device_are_recovered(lab):
    X, y = pair(lab, lab.eeg(lost=[3]), lab.fnirs(lost=[0, 6], drift=3e-4))
    assert X.metadata["recovered"].tolist() == ["fnirs", "", "", "eeg", "", "", "fnirs", "", "", ""]
    assert y.tolist() == lab.labels.tolist()
    assert len(details(X, "recovered trial")) == 3
    assert_on_time(lab, X)


def test_stray_and_doubled_markers_never_become_trials(lab):
    eeg, fnirs = lab.eeg(seconds=220), lab.fnirs(lost=[4], seconds=260)
    eeg.annotations.append([19.02, 41.0, 200.0], 0, ["T2", "T1", "T1"])
    fnirs.annotations.append([93.0, 111.7], 0, ["1", "1"])
    with pytest.warns(UserWarning, match="stray"):
        X, y = pair(lab, eeg, fnirs)
    assert y.tolist() == lab.labels.tolist()
    assert len(details(X, "dropped trial")) == 3
    assert details(X, "step").count("doubled; counted once") == 2
    assert_on_time(lab, X)


def test_contradicting_one_sided_markers_give_no_trial(lab):
    fnirs = lab.fnirs(lost=[4])
    fnirs.annotations.append(85.0, 0, "1")
    with pytest.warns(UserWarning, match="contradicts"):
        _, y = pair(lab, lab.eeg(), fnirs)
    assert y.tolist() == np.delete(lab.labels, 4).tolist()


def test_a_mistyped_marker_is_pointed_out(lab):
    raw = lab.eeg(lost=[0])
    raw.annotations.append(6.0, 0, "t1.")
    with pytest.warns(UserWarning, match=r"'t1\.' resembles"):
        assert len(pair(lab, raw, None)[0]) == 9


def test_a_marker_that_came_late_gives_one_trial(lab):
    fnirs = lab.fnirs(lost=[4, 8])
    fnirs.annotations.append(83.4, 0, "2")
    X, _ = pair(lab, lab.eeg(), fnirs)
    assert len(X) == 10
    assert_on_time(lab, X)


@pytest.mark.parametrize("date", [None, 1e9])
def test_cropping_and_wrong_dates_do_not_move_trials(lab, date):
    eeg = lab.eeg().set_meas_date(date).crop(3)
    fnirs = lab.fnirs().set_meas_date(date and date + 86_400).crop(11)
    X, _ = pair(lab, eeg, fnirs)
    np.testing.assert_allclose(X.metadata["onset"], lab.onsets - 3)
    assert_on_time(lab, X)
    X, _ = pair(lab, eeg.resample(50, verbose="error"), fnirs)
    assert_on_time(lab, X)


def test_different_drops_in_each_modality_go_from_both(lab):
    eeg, fnirs = lab.eeg().crop(2), lab.fnirs(seconds=165)
    eeg.annotations.append(20.0, 0.5, "BAD_blink")
    eeg[1, round((64.0 - 2) * 100)] = 5e-3
    fnirs.annotations.append(120.0, 0, "bad motion")
    with pytest.warns(UserWarning, match=r"Dropped 4 trial\(s\) and kept 6") as caught:
        X, y = pair(lab, eeg, fnirs, preprocessing=lab.plain | {"eeg_reject": 1e-3})
    assert len(caught) == 1
    assert X.metadata["trial"].tolist() == [0, 2, 3, 5, 7, 8]
    assert y.tolist() == lab.labels[X.metadata["trial"]].tolist()
    assert "C4 spans" in " ".join(details(X, "dropped trial"))
    assert_on_time(lab, X)


@pytest.mark.parametrize("written", ["{}", "{}.0", "S  {}", "Stimulus/S  {}"])
@pytest.mark.parametrize("asked", [1, 1.0, "1", "S  1", "S1", "Stimulus/S  1"])
def test_every_spelling_of_a_marker_works(lab, written, asked):
    raw = lab.eeg()
    raw.set_annotations(mne.Annotations(lab.onsets, 0, [written.format(c) for c in lab.codes]))
    raw.annotations.append([3, 4], 0, ["Response/R  1", "Stimulus/S 11"])
    X, _ = pair(lab, raw, None, events={"left": asked})
    np.testing.assert_allclose(X.metadata["onset"], lab.onsets[lab.codes == 1])


@pytest.mark.parametrize("idle", [0, 0xFF00, 0x1F0000])
def test_markers_in_a_stim_channel(lab, idle):
    raw = lab.eeg(("C3", "C4", "Status")).set_annotations(None)
    raw[2, :] = idle
    for onset, code in zip(lab.onsets, lab.codes, strict=True):
        raw[2, round(onset * 100) : round(onset * 100) + 3] = idle + code
    X, y = pair(lab, raw.crop(2), lab.fnirs(), events={"left": 1, "right": 2})
    assert y.tolist() == lab.labels.tolist()
    assert X.eeg.ch_names == ["C3", "C4"]
    assert raw.get_channel_types()[2] == "eeg"
    assert_on_time(lab, X)


def test_codes_stored_as_microvolts_and_passing_through_other_codes(lab):
    raw = lab.eeg(("C3", "Trigger")).set_annotations(None)
    raw[1, :] = 0
    raw[1, 1000:1005], raw[1, 3000:3006] = 1e-6, np.array([1, 3, 3, 3, 3, 2]) * 1e-6
    X, y = pair(lab, raw, None, events={"one": 1, "three": 3})
    assert (y.tolist(), X.metadata["onset"].tolist()) == (["one", "three"], [10, 30.01])


def test_simulated_recordings_say_so_after_saving(lab):
    raw = lab.eeg()
    assert not pair(lab, raw, None)[0].simulated
    raw.info["subject_info"] = {"his_id": "Simulated"}
    raw.save(lab.folder / "run_eeg.fif", verbose="error")
    assert pair(lab, lab.folder / "run_eeg.fif", None)[0].simulated


def test_runs_are_aligned_by_channel_name(lab):
    first, second = lab.eeg(("C3..", "Fc5.", "Cz..", "VEOG")), lab.eeg(("C3", "FC5", "Cz", "VEOG"))
    second.rename_channels({"C3": "EEG C3-REF"}).reorder_channels(second.ch_names[::-1])
    second.info["bads"] = ["Cz"]
    shuffled = lab.fnirs().reorder_channels(sorted(lab.fnirs().ch_names))
    with pytest.warns(UserWarning, match="some runs lack: Cz"):
        X, _ = pair(lab, [first, second], [lab.fnirs(), shuffled], session=["a", "b"])
    assert X.eeg.ch_names == ["C3", "FC5"]
    np.testing.assert_array_equal(X.eeg.data[:10], X.eeg.data[10:])
    np.testing.assert_array_equal(X.fnirs.data[:10], X.fnirs.data[10:])
    assert X.metadata["trial"].tolist() == list(range(20))
    assert X.metadata.groupby("session")["run"].first().to_dict() == {"a": 1, "b": 2}
    assert first.ch_names[0] == "C3.."


def test_runs_with_slightly_different_rates_share_one_time_axis(lab):
    runs = [lab.fnirs(sfreq=rate) for rate in (10, 10.0001, 10.3)]
    for raw in runs:
        raw[1, :] = 1e-6 * np.sin(raw.times)
    X, _ = pair(lab, None, runs)
    expected = 1e-6 * np.sin(X.metadata["onset"].to_numpy()[:, None] + X.fnirs.times)
    np.testing.assert_allclose(X.fnirs.data[:, 1], expected, atol=0.051e-6)


def test_a_marker_may_be_absent_from_a_run(lab):
    rights = np.flatnonzero(lab.codes == 2)
    _, y = pair(lab, [lab.eeg(), lab.eeg(lost=rights)], [lab.fnirs(), lab.fnirs(lost=rights)])
    assert y[10:].tolist() == ["left"] * 5


def test_an_offset_serves_a_recording_without_markers(lab):
    bare = [lab.fnirs(offset).set_annotations(None) for offset in (20, 31)]
    with pytest.raises(ValueError, match="pass `offset`"):
        pair(lab, [lab.eeg()] * 2, bare)
    assert_on_time(lab, pair(lab, [lab.eeg()] * 2, bare, offset=[20, 31])[0])
    assert_on_time(lab, pair(lab, lab.eeg().set_annotations(None), lab.fnirs(), offset=20)[0])


def test_one_raw_with_both_modalities_needs_no_matching(lab):
    even = 10.0 + 14 * np.arange(10)
    both = lab.eeg(onsets=even)
    both.add_channels([lab.fnirs(0, sfreq=100, seconds=160, onsets=even)], force_update_info=True)
    both.save(lab.folder / "both_raw.fif", verbose="error")
    for source in (both, lab.folder / "both_raw.fif"):
        X, _ = pair(lab, source, source, events={"left": "T1", "right": "T2"})
        assert (X.eeg.shape[:2], X.fnirs.shape[:2]) == ((10, 3), (10, 6))
        assert_on_time(lab, X)


def test_a_table_replaces_markers_and_brings_its_design(lab):
    table = pd.DataFrame({"onset": lab.onsets, "trial_type": [f"T{code}" for code in lab.codes]})
    table = table.assign(block=np.arange(10) // 2, run=7, session="pre").drop(index=3)
    table.to_csv(lab.folder / "events.csv", index=False)
    X, _ = pair(
        lab, lab.eeg().set_annotations(None), lab.fnirs(), eeg_events=lab.folder / "events.csv"
    )
    assert X.metadata["block"].tolist() == (np.arange(10) // 2).tolist()
    assert (set(X.metadata["run"]), set(X.metadata["session"])) == ({7}, {"pre"})
    assert_on_time(lab, X)
    X, _ = pair(lab, [lab.eeg()] * 2, None, eeg_events=[table, table])
    assert set(X.metadata["run"]) == {1, 2}
    with pytest.raises(ValueError, match="onset_ms"):
        pair(lab, lab.eeg(), None, eeg_events=table.assign(onset=table["onset"] * 1000))


def test_stretches_of_one_label_are_blocks(lab):
    raw = lab.eeg().set_annotations(
        mne.Annotations(2 + 4.5 * np.arange(32), 0, np.repeat(["T1", "T2"] * 2, 8))
    )
    assert pair(lab, raw, None)[0].metadata["block"].tolist() == np.repeat(range(4), 8).tolist()


def test_options_survive_json(lab):
    options = {"events": {"any": (["T1", "T2"], [1, 2])}, "eeg_window": (0, 1), "offset": (20,)}
    X, y = pair(lab, lab.eeg(), lab.fnirs(), **json.loads(json.dumps(options)))
    assert (X.eeg.shape, set(y)) == ((10, 3, 100), {"any"})


def test_microvolts_passed_as_volts_are_named_and_corrected(lab):
    wrong = lab.eeg().apply_function(lambda x: x * 1e6)
    with pytest.warns(UserWarning, match="eeg_unit='uV'") as caught:
        pair(lab, wrong, None)
    assert len(caught) == 1
    X, _ = pair(lab, wrong, None, eeg_unit="µV")
    np.testing.assert_allclose(X.eeg.data, pair(lab, lab.eeg(), None)[0].eeg.data)
    assert wrong.get_data().std() > 1


@pytest.mark.parametrize("value", [np.nan, 0, -1])
def test_one_invalid_sample_costs_one_trial_and_a_dead_channel_its_pair(lab, value):
    light = lab.light()
    light[0, 410], light[3] = value, 1
    with pytest.warns(UserWarning, match=r"Dropped 1 .*S2_D2 850 \(flat\)"):
        X, _ = pair(lab, lab.eeg(), lab.snirf(data=light))
    assert 1 not in X.metadata["trial"].tolist()
    assert (len(X), X.fnirs.ch_names) == (9, ["S1_D1 hbo", "S1_D1 hbr"])


def test_no_usable_short_channel_is_one_warning(lab):
    raw = read_recording(lab.snirf())
    for channel in raw.info["chs"][2:]:
        channel["loc"][6:9] = channel["loc"][3:6] + np.array([0.008, 0, 0])
    raw.info["bads"] = raw.ch_names[2:]
    with pytest.warns(UserWarning, match="regression was skipped") as caught:
        pair(lab, None, raw, preprocessing=None)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"events": {"left": ("T9", "1")}}, r"no marker 'T9'.*'T1' \(5\), 'T2' \(5\)"),
        ({"events": {"left": ("T1", "2"), "right": ("T2", "1")}}, "Run 1.*do not match"),
        ({"events": {"a": ("T1", 1), "b": ("T1", 1)}}, "both 'a' and 'b'"),
        ({"events": {"left": ("T1", "1", "x")}}, "must be a marker or a pair"),
        ({"events": ["T1"]}, "must map"),
        ({"eeg_window": (4, -1)}, "eeg_window must be"),
        ({"fnirs_window": (0, 1e9)}, "fnirs_window runs outside the fNIRS recording of 190"),
        ({"offset": [1, 2]}, "2 entries for 1 runs"),
        ({"eeg_unit": "furlong"}, "eeg_unit must be"),
    ],
)
def test_bad_options_are_named(lab, options, message):
    with pytest.raises(ValueError, match=message):
        pair(lab, lab.eeg(), lab.fnirs(), **options)


def test_bad_recordings_are_named(lab):
    for eeg, fnirs, message in [
        (lab.fnirs(), lab.eeg(), "no EEG channel"),
        ([lab.eeg()] * 2, lab.fnirs(), "2 EEG and 1 fNIRS"),
        (None, None, "Pass a recording"),
        ([lab.eeg(), lab.eeg(("F3", "F4"))], None, "share no usable EEG channel"),
    ]:
        with pytest.raises(ValueError, match=message):
            pair(lab, eeg, fnirs)
    with pytest.raises(TypeError, match="from_arrays"):
        pair(lab, np.zeros((2, 9)), None)


@pytest.mark.parametrize("side", ["eeg", "fnirs"])
def test_a_device_that_freezes_costs_the_trials_of_that_span(lab, side):
    raws = {"eeg": lab.eeg(), "fnirs": lab.fnirs(offset=0)}
    sfreq = round(raws[side].info["sfreq"])
    raws[side][:, 60 * sfreq : 70 * sfreq] = 1e-7
    with pytest.warns(UserWarning, match=r"is flat, NaN or infinite at 60\.0 s"):
        X, _ = pair(lab, **raws)
    assert X.metadata["onset"].tolist() == [onset for onset in lab.onsets if onset != 63]
    assert_on_time(lab, X)


def test_a_channel_that_goes_flat_halfway_is_left_out(lab):
    eeg = lab.eeg()
    eeg[2, 8000:] = 0
    with pytest.warns(UserWarning, match=r"Cz \(flat, NaN or infinite in 8000 samples\)"):
        X, _ = pair(lab, eeg, lab.fnirs())
    assert (len(X), list(X.eeg.ch_names)) == (10, ["C3", "C4"])


def test_pulses_without_noise_are_not_taken_for_a_frozen_device(lab):
    eeg = lab.eeg().apply_function(lambda values: values * (values > 3e-4), picks=[0])
    with pytest.warns(UserWarning, match="C3 may not be a brain signal.*It was kept"):
        X, _ = pair(lab, eeg, lab.fnirs())
    assert X.eeg.shape[:2] == (10, 3)


@pytest.mark.parametrize("form", ["{kind} {n}", "ch{n}_{kind}", "S{n}_D1 {kind}"])
def test_a_bad_haemoglobin_channel_takes_only_its_own_pair(lab, form):
    fnirs = lab.fnirs()
    names = [form.format(n=n, kind=kind) for n in (1, 2, 3) for kind in ("HbO", "HbR")]
    fnirs.rename_channels(dict(zip(fnirs.ch_names, names, strict=True)))
    X, _ = pair(lab, lab.eeg(), fnirs, preprocessing=lab.plain | {"fnirs_bads": [names[3]]})
    assert list(X.fnirs.ch_names) == names[:2] + names[4:]


def test_annotations_that_hide_stim_pulses_are_reported(lab):
    pulses = np.zeros((1, 16_000))
    pulses[0, np.rint(lab.onsets * 100).astype(int)] = lab.codes
    stim = mne.io.RawArray(pulses, mne.create_info(["STI 014"], 100, "stim"), verbose="error")
    eeg = lab.eeg().add_channels([stim]).set_annotations(mne.Annotations([6], 0, ["1"]))
    with pytest.warns(UserWarning, match="from 1 annotation.*STI 014 has 5 such pulses"):
        pair(lab, eeg, None, events={"left": 1, "right": 2})


def test_a_marker_named_like_a_bad_span_is_explained(lab):
    eeg = lab.eeg()
    eeg.annotations.rename({"T1": "bad_feedback"})
    with pytest.raises(ValueError, match="starts with 'bad' or 'edge' marks unusable data"):
        pair(lab, eeg, None, events={"loss": "bad_feedback", "win": "T2"})
