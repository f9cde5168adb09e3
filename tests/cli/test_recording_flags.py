import pandas as pd
import pytest

from skbimod import load_model
from skbimod._cli._flags import _recordings, build_parser
from skbimod._cli._options import for_prediction
from skbimod._io.events import ONSET_UNITS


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
    saved |= {"channels": ["C3", "S1_D1"], "channel_types": {"EXG1": "eog"}}
    parse = build_parser().parse_args
    both = parse(["predict", "m", "--eeg", "a", "--fnirs", "b", "--eeg-events", "c"])
    assert for_prediction(both, saved) == saved | {"eeg_events": ["c"]}
    assert for_prediction(parse(["predict", "m", "--fnirs", "b", "--event", "cue=,2"]), saved) == {
        "events": {"cue": ([], ["2"])},
        "shifts": {},
        "channels": ["S1_D1"],
        "channel_types": {},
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
