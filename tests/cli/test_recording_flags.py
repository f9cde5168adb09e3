import json

import mne
import numpy as np
import pandas as pd
import pytest

from skbimod import load_model, pair_recordings, sliding_windows
from skbimod._cli._decode_trials import new_trials, read_trials
from skbimod._cli._flags import _recordings, build_parser
from skbimod._cli._options import for_prediction
from skbimod._io.events import ONSET_UNITS


def parse(*words):
    return build_parser().parse_args(list(map(str, words)))


def test_a_shift_is_saved_with_the_model_and_applied_by_predict(skbimod, recordings, tmp_path):
    fnirs = recordings[1]
    design = [
        "--event",
        "task=1",
        "rest=1",
        "--shift",
        "rest=-9",
        "--fnirs-window",
        "-1",
        "8",
        "--quiet",
    ]
    assert skbimod("decode", "--fnirs", *fnirs[:2], *design, "--out", tmp_path / "a")[0] == 0
    assert load_model(tmp_path / "a" / "model.npz")[1]["shifts"] == {"rest": -9}
    assert skbimod("predict", tmp_path / "a", "--fnirs", fnirs[2], "--out", tmp_path / "b")[0] == 0
    onsets = pd.read_csv(tmp_path / "b" / "predictions.csv").groupby("label")["onset"].max()
    assert onsets["task"] - onsets["rest"] == pytest.approx(9)


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--event task=1", "--shift rest=-9"),
        ("--event task=1 rest=1", "--shift rest=-9"),
        ("--event task=1 --shift rest=-9", "--shift has the label 'rest', but --event has only"),
        (
            "--event a=1 b=2 --onset-unit ms",
            "--onset-unit describes event tables. Pass --eeg-events",
        ),
        ("--event a=1 b=2 --channels S99_D1", "--channels names 'S99_D1'"),
        ("--event a=1 b=2 --channel-type X=eog", "--channel-type names 'X'"),
    ],
)
def test_errors_name_flags(skbimod, recordings, tmp_path, flags, expected):
    status, _, error = skbimod(
        "decode", "--fnirs", recordings[1][0], *flags.split(), "--out", tmp_path
    )
    assert status == 1
    assert expected in error


def test_saved_options_that_do_not_apply_to_new_files_are_left_out():
    saved = {"events": {"task": "1", "rest": "1"}, "shifts": {"rest": -9}, "onset_unit": "ms"}
    both = parse("predict", "m", "--eeg", "a", "--fnirs", "b", "--eeg-events", "c")
    assert for_prediction(both, saved) == saved | {"eeg_events": ["c"]}
    assert for_prediction(parse("predict", "m", "--fnirs", "b", "--event", "cue=,2"), saved) == {
        "events": {"cue": ([], ["2"])},
        "shifts": {},
    }


def test_the_flag_offers_the_units_that_the_library_takes():
    assert set(_recordings.ONSET_UNITS) == set(ONSET_UNITS)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (".01", 0.01),
        ("8,", [8]),
        ("(8, .5)", [8, 0.5]),
        ("[(0,1),(1,3)]", [[0, 1], [1, 3]]),
        ("{'Mu': (8, 12)}", {"Mu": [8, 12]}),
        ("1,none", [1, None]),
        ("hbo,", ["hbo"]),
        ("TP9,TP10", ["TP9", "TP10"]),
        ("false", False),
        ("torch.optim.SGD", "torch.optim.SGD"),
    ],
)
def test_a_value_may_be_written_as_in_python(text, value):
    assert _recordings.parse_value(text) == value


def write_blocks(path, sfreq=100):
    noise = np.random.default_rng(0).normal(0, 5e-6, (2, 70 * sfreq))
    raw = mne.io.RawArray(noise, mne.create_info(["C3", "C4"], sfreq, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations([2, 16, 33, 50], 12, list("1212")))
    raw.save(path, verbose="error")
    return path


def test_every_is_saved_and_labels_are_not(tmp_path):
    files = [write_blocks(tmp_path / f"{name}_raw.fif") for name in "ab"]
    flags = "--label", "rest", "task", "--eeg-window", 0, 10
    _, y, saved = read_trials(parse("decode", "--eeg", *files, *flags))
    assert y.tolist() == ["rest"] * 7 + ["task"] * 7
    assert (saved["every"], "labels" in saved) == (10, False)
    for flags, labels in [
        ((), [""] * 7),
        (("--label", "task", "--every", 30), ["task"] * 3),
        (("--event", "a=1", "--every", 1), ["a"] * 6),
    ]:
        assert (
            new_trials(parse("predict", "m", "--eeg", files[0], *flags), saved)[1].tolist()
            == labels
        )


def test_cleaning_that_looks_ahead_leaves_only_the_alignment_causal(tmp_path):
    flags = ["decode", "--eeg", tmp_path / "a_raw.fif", "--label", "a", "--out", tmp_path]
    flags += ["--causal", "--set", "fnirs_tddr=true"]
    write_blocks(tmp_path / "a_raw.fif")
    with pytest.raises(ValueError, match="cannot be causal"):
        read_trials(parse(*flags))
    with pytest.warns(UserWarning, match="Only the alignment is causal"):
        *_, options = read_trials(parse(*flags, "--align", "run"))
    assert options["preprocessing"]["fnirs_tddr"]
    assert not options["preprocessing"]["causal"]  # on which the report's claim rests


def test_predict_cuts_the_sliding_windows_that_the_decoder_was_trained_on(recordings, tmp_path):
    eeg, fnirs = recordings[0][0], recordings[1][0]
    X, y = pair_recordings(eeg, fnirs, {"a": ("T1", "1"), "b": ("T2", "2")})
    windows, labels = sliding_windows(X, y, 1.2, 0.8, start=0.4, fnirs_delay=4.25)
    windows.save(tmp_path / "windows.npz", labels)
    with pytest.warns(UserWarning, match="not known how"):
        saved = read_trials(parse("decode", "--trials", tmp_path / "windows.npz"))[2]
    flags = "--eeg", eeg, "--fnirs", fnirs, "--event", "a=T1,1", "b=T2,2"
    again, _ = new_trials(parse("predict", "m", *flags), json.loads(json.dumps(saved)))
    for name, signals in windows.signals.items():
        np.testing.assert_array_equal(again.signals[name].data, signals.data)
        assert again.signals[name].baseline((-1, 0)).shape == signals.baseline((-1, 0)).shape


def test_trials_may_be_the_epochs_of_people_who_differ_in_rate(tmp_path):
    files = [tmp_path / f"{sfreq}-epo.fif" for sfreq in (160, 128)]
    for file, sfreq in zip(files, (160, 128), strict=True):
        raw = mne.io.read_raw(write_blocks(tmp_path / f"{sfreq}_raw.fif", sfreq), verbose="error")
        mne.Epochs(raw, tmin=-0.2, tmax=1, verbose="error").save(file, verbose="error")
    with pytest.warns(UserWarning, match="160 Hz to the lowest|not known how"):
        X, y, _ = read_trials(parse("decode", "--trials", *files))
    assert (X.eeg.sfreq, X.metadata["subject"].nunique(), y.tolist()) == (128, 2, list("1212") * 2)
