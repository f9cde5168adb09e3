import mne
import numpy as np

from skbimod._cli._describe import describe_recordings


def describe(*paths, **options):
    return " ".join(describe_recordings(paths, **options).split())


def test_a_real_pair_gives_the_flags_to_pass(data_dir):
    text = describe(
        data_dir / "eegmmidb/S003/S003R08.edf", data_dir / "paired/S003/run-2_nirs.snirf"
    )
    for fact in ("64 eeg", "160 Hz", "'T0' (15)", "690, 830 nm", "30 short", "offset 35.3"):
        assert fact in text
    assert text.endswith("--event T1=T1,1 --event T2=T2,2")


def test_timing_beats_equal_names(lab):
    raw = lab.eeg().set_annotations(mne.Annotations(lab.onsets, 0, (3 - lab.codes).astype(str)))
    raw.save(lab.folder / "run_eeg.fif", verbose="error")
    assert describe(lab.folder / "run_eeg.fif", lab.snirf()).endswith("1=1,2 --event 2=2,1")


def test_problems_are_described_rather_than_raised(lab):
    raw = lab.eeg(onsets=np.sort(160 - lab.onsets * 0.9)).apply_function(lambda x: x * 1e6)
    raw[1, :] = 0
    raw.save(lab.folder / "run_eeg.fif", verbose="error")
    paths = lab.folder / "run_eeg.fif", lab.snirf(distance=3)
    text = describe(*paths)
    for problem in ("eeg_unit='uV'", "length_unit='cm'", "flat samples in C4", "cannot be told"):
        assert problem in text
    text = describe(*paths, events=lab.events, length_unit="cm")
    assert "do not match" in text
    assert "length_unit=" not in text
