import mne
import numpy as np
import pytest

from skbimod._cli import main
from skbimod._cli._inspect import describe_recordings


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
    for problem in ("--eeg-unit uV", "--length-unit cm", "flat samples in C4", "cannot be told"):
        assert problem in text
    text = describe(*paths, events=lab.events, length_unit="cm")
    assert "do not match" in text
    assert "--length-unit" not in text


def test_the_findings_of_the_reader_are_shown_with_flags(lab):
    raw = lab.eeg(("C3", "C4", "Cz", "Pz", "X1", "VEOG"))
    raw[4] = np.arange(raw.n_times)
    raw.save(lab.folder / "run_eeg.fif", verbose="error")
    stamps = np.arange(1900) / 10 + 500 * (np.arange(1900) >= 1800)
    paths = lab.folder / "run_eeg.fif", lab.snirf(time=stamps, distance=70)
    text = describe(*paths, channels=["C3", "C4"])
    for finding in (
        "PROBLEM X1 may not be a brain signal: it counts",
        "--channel-type X1=eeg",
        "VEOG: taken as eog",
        "Cz, Pz: not among the chosen channels",
        "4 too distant channels, 70.0 mm",
        "stamps jump by +500 s at 180.0 s",
    ):
        assert finding in text
    with pytest.raises(ValueError, match="names 'C9'"):
        describe(*paths, channels=["C9"])


def test_shifted_labels_are_counted(lab):
    lab.eeg().save(path := lab.folder / "run_eeg.fif", verbose="error")
    cues = ["T1", "T2"], ["1", "2"]
    text = describe(path, lab.snirf(), events={"task": cues, "rest": cues}, shifts={"rest": -5})
    assert "'rest' (10), 'task' (10)" in text


def test_one_fnirs_file_is_fitted_to_each_eeg_file(lab):
    paths = [lab.folder / f"run{number}_eeg.fif" for number in (1, 2)]
    lab.eeg().crop(0, 70).save(paths[0], verbose="error")
    lab.eeg().crop(70).save(paths[1], verbose="error")
    text = describe(*paths, lab.snirf(), events=lab.events, offset=[20.3, 89.8])
    assert "offset 20.0" in text
    assert "offset 90.0" in text


def test_a_csv_file_is_a_recording_or_a_table(data_dir, tmp_path):
    (tmp_path / "log.csv").write_text("onset,trial_type\n1.5,left\n9,right\n")
    paths = data_dir / "formats/vendor/sample_MES_Probe1.csv", tmp_path / "log.csv"
    text = describe(*paths)
    assert "44 light intensity" in text
    assert "event table markers 'left' (1), 'right' (1)" in text


def test_one_fnirs_code_for_all_classes_is_suggested_for_each(lab):
    paths = lab.folder / "run_eeg.fif", lab.folder / "run_nirs_raw.fif"
    lab.eeg().save(paths[0], verbose="error")
    fnirs = lab.fnirs().set_annotations(mne.Annotations(lab.onsets + 20, 0, "go"))
    fnirs.save(paths[1], verbose="error")
    assert describe(*paths).endswith("--event T1=T1,go --event T2=T2,go")


def test_the_columns_of_a_table_can_be_named(tmp_path, capsys):
    (path := tmp_path / "log.csv").write_text("when,what,key\n1,Füße,a\n2,Füße,b\n", "cp1252")
    assert main(["inspect", str(path), "--onset-column", "when", "--marker-column", "what"]) == 0
    assert capsys.readouterr().out.strip().endswith("'Füße' (2)")
