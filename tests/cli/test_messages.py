import pytest

from skbimod._cli._messages import in_flags


@pytest.mark.parametrize(
    ("python", "shell"),
    [
        ("Pass `offset`, the offset in seconds.", "Pass --offset, the offset in seconds."),
        ("Nothing fits offset=-3.5.", "Nothing fits --offset -3.5."),
        ("Pass eeg_unit='uV' or `fnirs_unit='uM'`.", "Pass --eeg-unit uV or --fnirs-unit uM."),
        ("Try marker_stream='my cues'.", "Try --marker-stream 'my cues'."),
        ("Shorten eeg_window=(-1, 4)", "Shorten --eeg-window -1 4"),
        ("eeg_band=(1, None); change eeg_band.", "--set eeg_band=1,none; change --set eeg_band."),
        ("n_splits=9. See X.log.", "--folds 9. See log.csv in the output folder."),
        ("Add to `events`, with shifts={'rest': -9}.", "Add to --event, with --shift rest=-9."),
    ],
)
def test_arguments_become_flags(python, shell):
    assert in_flags(python) == shell
    assert in_flags(shell) == shell


@pytest.mark.parametrize(
    "text",
    [
        "No such file: data/eeg_events/a.tsv or eeg_events.tsv or sub-01_eeg_events",
        "The task has no marker 'eeg_unit', and the events are of one subject.",
        "Unknown: `no_such_flag`, k=3.",
    ],
)
def test_paths_quotations_and_ordinary_words_stay(text):
    assert in_flags(text) == text


def test_the_arguments_of_a_call_stay_python():
    message = "Use GroupedKFold(n_splits=3, by='subject'), or pass offset=4."
    assert in_flags(message) == "Use GroupedKFold(n_splits=3, by='subject'), or pass --offset 4."
