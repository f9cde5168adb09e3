import h5py
import mne
import numpy as np
import pandas as pd
import pytest

from skbimod import pair_bids

mne_bids = pytest.importorskip("mne_bids")
pytest.importorskip("pybv")


@pytest.fixture
def root(lab):
    """Two subjects as mne-bids writes them; the second has one run and a bad channel."""
    for subject, run in (("01", 2), ("01", 10), ("02", 1)):
        path = mne_bids.BIDSPath(subject, "pre", "grasp", run=run, root=lab.folder / "bids")
        eeg = lab.eeg(lost=[4])
        eeg.info["bads"] = ["Cz"] * (subject == "02")
        mne_bids.write_raw_bids(
            eeg,
            path.copy().update(datatype="eeg"),
            format="BrainVision",
            allow_preload=True,
            verbose="error",
        )
        fnirs = mne.io.read_raw_snirf(lab.snirf(), verbose="error")
        mne_bids.write_raw_bids(fnirs, path.update(datatype="nirs"), verbose="error")
    return lab.folder / "bids"


def test_all_subjects_are_joined(lab, root):
    with pytest.warns(UserWarning, match="subjects lack Cz"):
        X, y = pair_bids(root, events=lab.events, preprocessing=lab.plain)
    assert y.tolist() == lab.labels.tolist() * 3
    runs = X.metadata[["subject", "session", "run"]].drop_duplicates().to_numpy().tolist()
    assert runs == [["01", "pre", 2], ["01", "pre", 10], ["02", "pre", 1]]
    assert X.metadata["trial"].is_unique
    assert np.isnan(X.eeg.data[:, 2, 0]).tolist() == [False] * 20 + [True] * 10
    for signals in (X.eeg, X.fnirs):
        np.testing.assert_allclose(lab.spikes(signals), 0, atol=1e-9)


def test_tables_win_and_serve_only_their_own_modality(lab, root):
    table = next(root.glob("sub-02/*/eeg/*_events.tsv"))
    text = table.read_text(encoding="utf-8-sig").replace("T1", "links")
    table.write_text(text.replace(".", ",").replace("\t", ";"), encoding="utf-16")
    next(root.glob("sub-02/*/nirs/*_events.tsv")).unlink()
    events = lab.events | {"left": ("links", "1")}
    X, _ = pair_bids(root, events=events, subjects=2, preprocessing=lab.plain)
    np.testing.assert_allclose(X.metadata["fnirs_onset"], lab.onsets + 20)


def test_a_file_without_a_partner_is_reported(lab, root):
    next(root.glob("sub-01/*/nirs/*run-10_nirs.snirf")).unlink()
    with pytest.warns(UserWarning, match=r"other modality: sub-01.*run-10_eeg"):
        X, _ = pair_bids(root, events=lab.events, subjects=["sub-01"], preprocessing=lab.plain)
    assert len(X) == 10


def test_mistakes_are_named(lab, root):
    lab.snirf("bids/sub-02/ses-pre/nirs/sub-02_ses-pre_task-rest_nirs.snirf")
    for options, message in [
        ({}, "tasks grasp, rest"),
        ({"task": "walk"}, "`task` has 'walk'"),
        ({"subjects": "09"}, "01, 02"),
        ({"task": "grasp", "events": {"up": "T7"}}, "sub-01: The EEG has no marker 'T7'"),
    ]:
        with pytest.raises(ValueError, match=message):
            pair_bids(root, **{"events": lab.events} | options)
    with pytest.raises(ValueError, match="no BIDS recording"):
        pair_bids(root / "sub-01", events=lab.events)
    with pytest.raises(FileNotFoundError):
        pair_bids(root / "absent", events=lab.events)


@pytest.mark.parametrize("events", [{"left": "T1", "right": "T2"}, {"left": 1, "right": 2}])
def test_bad_rows_of_the_events_table_stay_excluded(lab, events):
    eeg, path = lab.eeg(), mne_bids.BIDSPath("01", task="grasp", datatype="eeg", root=lab.folder)
    eeg.annotations.append(33, 2, "BAD_movement")
    codes = {"T1": 1, "T2": 2, "BAD_movement": 9}
    mne_bids.write_raw_bids(
        eeg, path, event_id=codes, format="BrainVision", allow_preload=True, verbose="error"
    )
    with pytest.warns(UserWarning, match="overlaps BAD_movement"):
        X, _ = pair_bids(lab.folder, events=events, preprocessing=lab.plain)
    assert X.metadata["onset"].tolist() == np.delete(lab.onsets, 2).tolist()


@pytest.mark.parametrize(
    ("name", "source", "detector"),
    [
        ("S{n}-D{n}-{nm}", "n/a", "n/a"),
        ("Rx{n}-Tx{n} [{nm}nm]", "Tx{n}", "Rx{n}"),
        ("ch{n}{nm}", "{site}", "D{n}"),
        ("ch{n}{nm}", "n/a", "n/a"),
    ],
)
def test_bad_fnirs_channels_are_found_under_any_name(lab, name, source, detector):
    path = lab.snirf("bids/sub-01/nirs/sub-01_task-a_nirs.snirf")
    if source == "{site}":
        with h5py.File(path, "a") as file:
            file["nirs/probe/sourceLabels"] = ["F4", "C1"]
    rows = [
        f"{name}\tNIRSCWAMPLITUDE\t{source}\t{detector}\t{status}".format(n=n, nm=nm, site=site)
        for n, site, status in ((1, "F4", "good"), (2, "C1", "bad"))
        for nm in (760, 850)
    ]
    extra = ["accel x\tACCEL\tn/a\tn/a\tbad"] * (source != "n/a")
    lines = ["name\ttype\tsource\tdetector\tstatus", *rows, *extra]
    path.with_name("sub-01_task-a_channels.tsv").write_text("\n".join(lines))
    X, _ = pair_bids(lab.folder / "bids", events={"a": 1, "b": 2}, preprocessing=lab.plain)
    assert list(X.fnirs.ch_names) == ["S1_D1 hbo", "S1_D1 hbr"]


def test_a_recording_without_a_run_number_spans_the_runs_of_the_other(lab):
    lab.snirf("bids/sub-01/nirs/sub-01_task-a_nirs.snirf")
    for run, span in enumerate([(0, 72), (72, 159)], 1):
        path = lab.folder / f"bids/sub-01/eeg/sub-01_task-a_run-{run}_eeg.fif"
        path.parent.mkdir(exist_ok=True)
        lab.eeg().crop(*span).save(path, verbose="error")
    events = lab.events | {"rest": ("T2", None)}
    X, y = pair_bids(
        lab.folder / "bids", events=events, shifts={"rest": -5}, offset=[20, 92],
        fnirs_window=(-1, 4),
        preprocessing=lab.plain,
    )  # fmt: skip
    np.testing.assert_allclose(X.metadata["fnirs_onset"][y != "rest"], lab.onsets + 20)
    assert X.metadata["run"].value_counts().to_dict() == {1: 8, 2: 7}


def write(lab, name, markers=None, sfreq=100, **columns):
    """Write an EEG by hand, with an events.tsv if it has markers."""
    folder = lab.folder / "study [1]" / name.split("_")[0] / "eeg"
    folder.mkdir(parents=True, exist_ok=True)
    noise = np.random.default_rng(0).normal(0, 1e-5, (3, 40 * sfreq))
    info = mne.create_info(["C3", "Cz", "C4"], sfreq, "eeg")
    mne.io.RawArray(noise, info, verbose="error").save(folder / f"{name}_eeg.fif", verbose="error")
    if markers is not None:
        table = {"onset": 5 + 6 * np.arange(len(markers)), "trial_type": list(markers), **columns}
        pd.DataFrame(table).to_csv(folder / f"{name}_events.tsv", sep="\t", index=False)
    return folder.parents[1]


def listed(X, *columns):
    return X.metadata[list(columns)].drop_duplicates().astype(str).agg(" ".join, axis=1).tolist()


def test_the_class_may_be_the_task_or_a_column_of_participants(lab):
    for name in ("01_task-open", "01_task-closed", "02_task-open", "03_task-open"):
        root = write(lab, f"sub-{name}")
    (root / "participants.tsv").write_text(
        "participant_id\tGroup\nsub-01\tAD\nsub-02\tHC\nsub-03\tn/a"
    )
    for labels in ("task", ["open", "closed"]):
        X, _ = pair_bids(root, labels=labels, subjects=[1, 2], every=10)
        assert listed(X, "subject", "run", "label") == ["01 1 closed", "01 2 open", "02 1 open"]
        assert X.metadata["task"].tolist() == X.metadata["label"].tolist()
    with pytest.warns(UserWarning, match="group is not given: sub-03"):
        X, _ = pair_bids(root, labels="group", task="open")
    assert listed(X, "subject", "label") == ["01 AD", "02 HC"]
    with pytest.raises(ValueError, match=r"participants.tsv \(group\); got 'age'"):
        pair_bids(root, labels="age", task="open")
    with pytest.raises(ValueError, match=r"List them in its events.tsv.*pass `labels`"):
        pair_bids(root, events={"a": "a"}, task="open")


def test_a_person_who_lacks_a_task_that_most_have_is_skipped(lab):
    for name in ("01_task-a", "01_task-b", "02_task-a", "03_task-a", "03_task-b"):
        root = write(lab, f"sub-{name}")
    with pytest.warns(UserWarning, match="lack the recordings of a class: sub-02"):
        X, _ = pair_bids(root, labels="task", every=10)
    assert listed(X, "subject") == ["01", "03"]


def test_tasks_keep_their_names_and_people_may_differ_in_rate(lab):
    write(lab, "sub-01_task-real_run-1", "abab")
    write(lab, "sub-01_task-imagined_run-1", "abab")
    root = write(lab, "sub-02_task-real_run-1", "abab", sfreq=64)
    with pytest.warns(UserWarning, match="recorded at 64, 100 Hz"):
        X, _ = pair_bids(root, events={"a": "a", "b": "b"}, task=["real", "imagined"])
    assert listed(X, "subject", "task", "run") == ["01 imagined 1", "01 real 2", "02 real 1"]
    assert X.eeg.sfreq == 64


def test_practice_and_incomplete_people_are_skipped_or_can_be_excluded(lab):
    for name, markers in {"1_run-01": "pp", "1_run-02": "ab", "1_run-03": "aa", "2": "aa"}.items():
        root = write(lab, f"sub-0{name[0]}_task-x{name[1:]}", markers)
    events = {"a": "a", "b": "b"}
    with pytest.warns(UserWarning, match=r"of a class: sub-02.*any class: sub-01_task-x_run-01"):
        X, _ = pair_bids(root, events=events)
    assert listed(X, "subject", "run") == ["01 2", "01 3"]
    X, _ = pair_bids(root, events=events, exclude=["sub-02", "run-1", "sub-01_run-3"])
    assert listed(X, "subject", "run") == ["01 2"]
    for exclude, message in [
        ("run-4", "matches no"),
        ("02", "matches no"),
        ("task-x", "leaves no"),
    ]:
        with pytest.raises(ValueError, match=message):
            pair_bids(root, events=events, exclude=exclude)


def test_the_lowest_table_that_has_no_other_entity_is_inherited(lab):
    root = write(lab, "sub-01_task-x_run-1")
    (root / "events.tsv").write_text("onset\ttrial_type\n10\ta\n20\tb\n")
    for table, bad, kept in [
        ("task-x_channels.tsv", "C3", ["Cz", "C4"]),
        ("task-x_acq-b_channels.tsv", "Cz", ["Cz", "C4"]),
        ("task-x_run-01_channels.tsv", "C4", ["C3", "Cz"]),
        ("sub-01/sub-01_channels.tsv", "Cz", ["C3", "C4"]),
    ]:
        rows = f"name\ttype\tstatus\n{bad}\tEEG\tbad\nS1_D1 760\tNIRSCWAMPLITUDE\tbad\n"
        (root / table).write_text(rows)
        assert pair_bids(root, events={"a": "a", "b": "b"})[0].eeg.ch_names == kept


def test_type_and_value_select_what_mne_bids_calls_by_that_name(lab):
    root = write(lab, "sub-01_task-x", ["go", "key", "go", "key", "go"], value=[1, 1, 2, 2, 1])
    path = next(root.rglob("*_events.tsv"))
    pd.read_csv(path, sep="\t").assign(duration=0).to_csv(path, sep="\t", index=False)
    named = mne_bids.events_file_to_annotation_kwargs(path)
    X, y = pair_bids(root, events={"go/1": "go/1", "go/2": "go/2"})
    theirs = np.isin(named["description"], y)
    assert (X.metadata["onset"].tolist(), y.tolist()) == (
        named["onset"][theirs].tolist(),
        ["go/1", "go/2", "go/1"],
    )


def test_the_runs_of_several_tasks_are_numbered_by_their_time_where_it_is_known(lab):
    write(lab, "sub-01_task-a")
    root = write(lab, "sub-01_task-b")
    assert "run_order_unknown" in pair_bids(root, labels="task")[0].log["reason"].tolist()
    (root / "sub-01" / "sub-01_scans.tsv").write_text(
        "filename\tacq_time\n"
        "eeg/sub-01_task-a_eeg.fif\t2020-01-02T10:00:00\n"
        "eeg/sub-01_task-b_eeg.fif\t2020-01-02T09:00:00\n"
    )
    X, _ = pair_bids(root, labels="task")
    assert listed(X, "run", "task") == ["1 b", "2 a"]
    assert "run_order_unknown" not in X.log["reason"].tolist()
