import json

import mne
import numpy as np
import pytest
from mne.preprocessing.nirs import source_detector_distances

from skbimod import pair_recordings, read_recording

pytest.importorskip("pyxdf")
pytestmark = pytest.mark.filterwarnings("error")

EVENTS = {"left": "1", "right": "2"}


def describe(group, rows):
    cells = ("".join(f"<{key}>{value}</{key}>" for key, value in row.items()) for row in rows)
    return f"<{group}s>" + "".join(f"<{group}>{cell}</{group}>" for cell in cells) + f"</{group}s>"


@pytest.fixture
def streams(lab):
    """The EEG starts at 1000 s on the recorder's clock, and the fNIRS 20 s earlier."""
    electrodes = [{"label": name, "type": "EEG", "unit": "microvolts"} for name in ("C3", "C4")]
    pairs = [
        {"label": f"{n}-{nm}", "source": f"S{n}", "detector": f"D{n}", "wavelen": nm}
        for n in (1, 2)
        for nm in (760, 850)
    ]
    probes = [
        {"label": f"{kind}{n}", "location": f"<X>{x}</X><Y>{50 * n}</Y><Z>{n}</Z>"}
        for n in (1, 2)
        for kind, x in (("S", 0), ("D", 30))
    ]
    eeg, optics = lab.signals(2, 100, 160, lab.onsets, 10), describe("channel", pairs)
    return {
        "eeg": [
            "amp",
            "EEG",
            100,
            1000 + np.arange(16_000) / 100,
            eeg,
            describe("channel", electrodes),
        ],
        "fnirs": [
            "cap",
            "NIRS",
            10,
            980 + np.arange(1900) / 10,
            lab.light(),
            optics + describe("probe", probes),
        ],
        "markers": ["cues", "Markers", 0, 1000 + lab.onsets, lab.codes.astype(str).tolist(), ""],
    }


def test_the_real_recording_has_36_trials_at_its_true_rate(data_dir):
    events = {name: name.upper() for name in ("left", "right", "nothing")}
    with pytest.warns(UserWarning, match="header says 7.884 Hz"):
        X, y = pair_recordings(None, data_dir / "formats/xdf/tapping.xdf", events=events)
    assert np.unique(y, return_counts=True)[1].tolist() == [12, 12, 12]
    assert X.fnirs.sfreq == pytest.approx(9.13, abs=0.01)
    np.testing.assert_allclose(np.diff(X.metadata["onset"]), 30, atol=0.05)
    assert X.fnirs.shape[1] == 32
    sides = dict(zip(X.fnirs.ch_names, X.fnirs.positions[:, 0], strict=True))
    assert sides["S1_D1 hbo"] < 0 < sides["S2_D2 hbo"]
    with pytest.raises(ValueError, match=r"no EEG streams.*Photon_Cap"):
        read_recording(data_dir / "formats/xdf/tapping.xdf", "eeg")


def test_one_file_serves_both_modalities(lab, streams):
    path = lab.xdf(*streams.values(), ["mirror", *streams["markers"][1:]])
    X, y = pair_recordings(path, path, events=EVENTS, preprocessing=lab.plain)
    assert y.tolist() == lab.labels.tolist()
    np.testing.assert_allclose(X.eeg.data[:, 0, 100], 4e-4)
    expected, _ = pair_recordings(None, lab.snirf(), events=EVENTS, preprocessing=lab.plain)
    np.testing.assert_allclose(X.fnirs.data, expected.fnirs.data)
    with pytest.raises(ValueError, match="both EEG and fNIRS"):
        read_recording(path)


def test_stamps_in_chunks_leave_the_samples_alone(lab, streams):
    streams["eeg"][3] = 1000 + np.arange(16_000) // 8 * 0.08 + 0.035
    raw = read_recording(lab.xdf(*streams.values()), "eeg")
    assert raw.info["sfreq"] == pytest.approx(100, abs=1e-3)
    np.testing.assert_allclose(raw.get_data(), streams["eeg"][4] * 1e-6)


@pytest.mark.parametrize("n_lost", [12, 300])
def test_a_gap_costs_only_its_trial(lab, streams, n_lost):
    kept = np.delete(np.arange(16_000), 3600 + np.arange(n_lost))
    streams["eeg"][3:5] = streams["eeg"][3][kept], streams["eeg"][4][:, kept]
    with pytest.warns(UserWarning, match="BAD_gap"):
        X, _ = pair_recordings(
            lab.xdf(*streams.values()), None, events=EVENTS, preprocessing=lab.plain
        )
    assert len(X) == 9
    np.testing.assert_allclose(lab.spikes(X.eeg), 0, atol=1e-9)


def test_a_wandering_rate_keeps_markers_at_their_samples(lab, streams):
    stamps = 980 + np.arange(1900) / 10 + 1.5 * np.sin(np.arange(1900) / 300)
    streams["fnirs"][3] = stamps
    streams["fnirs"][4][0] = stamps
    with pytest.warns(UserWarning, match="header says"):
        raw = read_recording(lab.xdf(*streams.values()), "fnirs")
    events, _ = mne.events_from_annotations(raw, verbose="error")
    np.testing.assert_allclose(raw.get_data()[0, events[:, 0]], 1000 + lab.onsets, atol=0.11)


def test_streams_are_chosen_by_name(lab, streams):
    other = ["second", *streams["eeg"][1:4], 2 * streams["eeg"][4], streams["eeg"][5]]
    path = lab.xdf(*streams.values(), other, ["keys", "Markers", 0, [1050.0], ["1"], ""])
    with pytest.raises(ValueError, match=r"2 EEG streams.*eeg_stream.*'amp'.*'second'"):
        read_recording(path, "eeg")
    raw = read_recording(path, "eeg", eeg_stream="second", marker_stream="cues")
    assert (raw.get_data().max(), len(raw.annotations)) == (pytest.approx(8e-4), 10)
    with pytest.raises(ValueError, match="marker_stream"):
        read_recording(path, "fnirs", marker_stream="nothing")


def test_unmapped_columns_are_never_guessed(lab, streams):
    streams["fnirs"][5] = ""
    path = lab.xdf(*streams.values())
    with pytest.raises(ValueError, match=r"channel map in run\.json"):
        read_recording(path, "fnirs")
    path.with_suffix(".json").write_text("{}")
    with pytest.raises(ValueError, match="not a channel map"):
        read_recording(path, "fnirs")


@pytest.fixture
def amp(streams):
    """A slow EEG stream, for tests of the markers."""
    name, kind, _, stamps, samples, desc = streams["eeg"]
    return [name, kind, 10, stamps[::10], samples[:, ::10], desc]


def marker_times(path, **options):
    notes = read_recording(path, "eeg", **options).annotations
    names = notes.description
    return {name: notes.onset[names == name].round(2).tolist() for name in set(names)}


def by_code(lab, form="{}"):
    return {form.format(code): lab.onsets[lab.codes == code].tolist() for code in (1, 2)}


@pytest.mark.parametrize("rate", [0, 1, 100])
def test_numeric_markers_may_declare_any_rate(lab, amp, rate):
    cues = ["cues", "Markers", rate, 1000 + lab.onsets, lab.codes[None], ""]
    assert marker_times(lab.xdf(amp, cues)) == by_code(lab)


@pytest.mark.parametrize("as_text", [False, True])
def test_a_sampled_marker_stream_gives_each_pulse_once(lab, amp, as_text):
    line = np.zeros(1600, int)
    for onset, code in zip(lab.onsets, lab.codes, strict=True):
        line[round(10 * onset) :][:20] = code
    samples = line.astype(str).tolist() if as_text else line[None]
    assert marker_times(lab.xdf(amp, ["port", "Markers", 10, amp[3], samples, ""])) == by_code(lab)


def test_fast_events_and_held_states_are_told_apart(lab, amp):
    flashes = ["flashes", "Markers", 10, amp[3][:60], 1 + np.arange(60)[None] % 6, ""]
    assert [len(own) for own in marker_times(lab.xdf(amp, flashes)).values()] == [10] * 6
    states = ["states", "Markers", 10, amp[3][:60], np.repeat([[2, 1, 2]], 20, axis=1), ""]
    assert marker_times(lab.xdf(amp, states)) == {"1": [2], "2": [0, 4]}


def test_a_stream_of_another_type_serves_if_it_is_named(lab, amp):
    path = lab.xdf(amp, ["port", "Digital", 1, 1000 + lab.onsets, lab.codes[None], ""])
    assert (marker_times(path), marker_times(path, marker_stream="port")) == ({}, by_code(lab))


@pytest.mark.parametrize(
    ("row", "form", "whole"),
    [
        (["cue", "{code}"], "cue/{}", ["cue"]),
        (["{trial}", "{code}"], "{}", []),
        (["{code}", "{trial}", ""], "{}", []),
        (["1", "{code}"], "1/{}", []),
    ],
)
def test_codes_are_found_in_any_column(lab, amp, row, form, whole):
    rows = [[cell.format(trial=n, code=c) for cell in row] for n, c in enumerate(lab.codes)]
    path = lab.xdf(amp, ["cues", "Markers", 0, 1000 + lab.onsets, rows, ""])
    assert marker_times(path) == by_code(lab, form) | dict.fromkeys(whole, lab.onsets.tolist())


@pytest.mark.parametrize(("second", "first"), [("keys", "cues"), ("cues", "cues#1")])
def test_streams_that_reuse_a_code_are_never_merged(lab, streams, amp, second, first):
    keys = [second, "Markers", 0, 1001.3 + lab.onsets, streams["markers"][4][::-1], ""]
    path = lab.xdf(amp, streams["markers"], keys)
    assert by_code(lab, first + "/{}").items() < marker_times(path).items()
    assert marker_times(path, marker_stream=first) == by_code(lab)
    with pytest.raises(ValueError, match=f"'{first}/1'.*marker_stream"):
        pair_recordings(path, None, EVENTS)


def test_restarted_streams_are_joined(lab, streams, amp):
    def part(stream, rows):
        samples = stream[4][rows] if isinstance(stream[4], list) else stream[4][:, rows]
        return [*stream[:3], stream[3][rows], samples, stream[5]]

    cues = streams["markers"]
    parts = [part(amp, np.s_[750:]), part(amp, np.s_[:700])]
    path = lab.xdf(*parts, part(cues, np.s_[:5]), part(cues, np.s_[5:]))
    with pytest.warns(UserWarning, match="5.1 s in 1 gap"):
        assert marker_times(path) == by_code(lab) | {"BAD_gap": [69.9]}


def test_simultaneous_streams_of_one_name_are_numbered(lab, amp):
    path = lab.xdf(amp, [*amp[:4], 2 * amp[4], amp[5]])
    with pytest.raises(ValueError, match="as in eeg_stream='amp#1'"):
        read_recording(path, eeg_stream="amp")
    np.testing.assert_allclose(read_recording(path, eeg_stream="amp#2").get_data(), amp[4] * 2e-6)


def test_electrodes_with_an_odd_type_are_kept(lab, amp):
    kinds = {"ch1": "ExG", "C4": "Active", "ch3": "VEOG", "ch4": "Impedance"}
    channels = [{"name": name, "type": kind, "unit": "mV"} for name, kind in kinds.items()]
    amp[1], amp[4:] = "ExG", (lab.signals(4, 10, 160, [], 10), describe("channel", channels))
    raw = read_recording(lab.xdf(amp), eeg_unit="uV")
    assert (raw.ch_names, raw.get_channel_types()) == (list(kinds), ["eeg", "eeg", "eog", "misc"])
    np.testing.assert_allclose(raw.get_data()[:3], amp[4][:3] * 1e-6)


def test_an_aurora_header_describes_its_channels(lab, streams):
    channels = [
        {"label": f"1-{d}:{d - 1}", "type": "nirs_raw", "wavelength": nm}
        for nm in (760.0, 850.0)
        for d in (1, 2)
    ]
    places = [{"location": f"<x>{x}</x><y>5</y><z>80</z>"} for x in (0, 30, -35)]
    optodes = describe("source", places[:1]) + describe("detector", places[1:])
    montage = f"<montage><optodes>{optodes}</optodes></montage>"
    raw = read_recording(lab.xdf([*streams["fnirs"][:5], describe("channel", channels) + montage]))
    assert raw.ch_names == ["S1_D1 760", "S1_D2 760", "S1_D1 850", "S1_D2 850"]
    distances = mne.preprocessing.nirs.source_detector_distances(raw.info)
    np.testing.assert_allclose(distances, [0.03, 0.035] * 2)


def test_columns_that_share_codes_are_named_by_their_labels(lab, amp):
    labels = describe("channel", [{"label": "block"}, {"label": "code"}])
    rows = np.array([1 + np.arange(10) // 5, lab.codes])
    path = lab.xdf(amp, ["cues", "Markers", 0, 1000 + lab.onsets, rows, labels])
    assert by_code(lab, "code/{}").items() < marker_times(path).items()
    with pytest.raises(ValueError, match="'block/1', 'code/1'"):
        pair_recordings(path, None, EVENTS)


@pytest.mark.parametrize("row", [["{}.0"], ["cue", "{}"], ["Stimulus/S  {}"]])
def test_another_spelling_of_a_code_is_not_hidden_by_a_second_stream(lab, streams, amp, row):
    rows = [[cell.format(code) for cell in row] for code in lab.codes]
    keys = ["keys", "Markers", 0, 1001.3 + lab.onsets, streams["markers"][4][::-1], ""]
    path = lab.xdf(amp, ["cues", "Markers", 0, 1000 + lab.onsets, rows, ""], keys)
    with pytest.raises(ValueError, match=r"'keys/1'.*marker_stream"):
        pair_recordings(path, None, EVENTS)


def test_streams_that_take_turns_with_a_code_are_pointed_out(lab, streams, amp):
    path = lab.xdf(amp, streams["markers"], ["keys", "Markers", 0, [1150.0], ["1"], ""])
    with pytest.warns(UserWarning, match="several streams send '1'.*marker_stream"):
        assert marker_times(path)["1"][-1] == 150


def test_a_sampled_stream_may_be_nan_between_its_codes(lab, amp):
    line = np.full((1, 1600), np.nan)
    line[0, np.rint(10 * lab.onsets).astype(int)] = lab.codes
    assert marker_times(lab.xdf(amp, ["port", "Markers", 10, amp[3], line, ""])) == by_code(lab)


def test_marker_names_may_be_in_another_code_page(lab, amp):
    path = lab.xdf(amp, ["cues", "Markers", 0, 1000 + lab.onsets, list(lab.labels), ""])
    path.write_bytes(path.read_bytes().replace(b"left", "左手".encode("gbk")))
    _, y = pair_recordings(path, None, {"left": "左手", "right": "right"})
    assert y.tolist() == lab.labels.tolist()


@pytest.mark.parametrize("step", [0.8, 3, 5000])
@pytest.mark.parametrize("all_streams", [False, True])
def test_no_trial_is_misplaced_after_the_stamps_step_back(lab, streams, step, all_streams):
    for name in streams if all_streams else ["eeg"]:
        streams[name][3] = streams[name][3] - step * (streams[name][3] >= 1072)
    with pytest.warns(UserWarning, match="time stamps jump"):
        X, _ = pair_recordings(lab.xdf(*streams.values()), None, EVENTS)
    assert len(X) == (10 if all_streams else 5)
    np.testing.assert_allclose(lab.spikes(X.eeg), 0, atol=1e-9)


def with_columns(stream, rows, samples, kind=None):
    name, own_kind, rate, stamps, *_ = stream
    return [
        name,
        own_kind if kind is None else kind,
        rate,
        stamps,
        samples,
        describe("channel", rows),
    ]


def test_artinis_haemoglobin_names_the_detector_first(lab, streams):
    labels = ["Rx1 - Tx2 O2Hb", "Rx1 - Tx2 HHb", "HEADING", "Rx3-Tx2 O2Hb", "Rx3-Tx2 HHb"]
    samples = np.random.default_rng(0).normal(size=(5, 1900))
    path = lab.xdf(with_columns(streams["fnirs"], [{"label": name} for name in labels], samples))
    raw = read_recording(path, fnirs_unit="uM")
    assert raw.ch_names == ["S2_D1 hbo", "S2_D1 hbr", "S2_D3 hbo", "S2_D3 hbr"]
    np.testing.assert_allclose(raw.get_data(), samples[[0, 1, 3, 4]] * 1e-6)


def test_artinis_densities_stay_densities_under_a_channel_map(lab, streams):
    light = lab.light()
    pairs = [(n, nm) for n in (1, 2) for nm in (760, 850)]
    rows = [{"label": f"[{i}] Rx{n} - Tx{n} [{nm}nm]"} for i, (n, nm) in enumerate(pairs)]
    path = lab.xdf(with_columns(streams["fnirs"], rows, -np.log10(light)))
    with pytest.warns(UserWarning, match="taken to be 30 mm"):
        assumed = read_recording(path)
    montage = [
        {"channel_idx": i, "source": f"S{n}", "detector": f"D{n}", "wavelength": nm}
        for i, (n, nm) in enumerate(pairs)
    ]
    content = {"ChMontage": montage, "SourceDetectorSeparation": {"Long": "35 mm"}}
    path.with_suffix(".json").write_text(json.dumps(content))
    for raw, distance in ((assumed, 0.03), (read_recording(path), 0.035)):
        assert raw.get_channel_types(unique=True) == ["fnirs_od"]
        np.testing.assert_allclose(raw.get_data(), -np.log(light))
        np.testing.assert_allclose(source_detector_distances(raw.info), distance)


def test_muse_optics_are_fnirs(lab, streams):
    labels = ["LO_NIR", "RI_NIR", "LO_IR", "RI_IR", "LO_RED", "LO_AMB"]
    rows = [{"label": f"OPTICS_{label}"} for label in labels]
    samples = np.vstack([lab.light(), lab.light()[:2]])
    path = lab.xdf(with_columns(streams["fnirs"], rows, samples, "PPG"), streams["markers"])
    with pytest.warns(UserWarning, match="taken to be 30 mm"):
        X, _ = pair_recordings(None, path, events=EVENTS)
    assert X.fnirs.ch_names == ["S1_D1 hbo", "S1_D1 hbr", "S2_D4 hbo", "S2_D4 hbr"]


def as_mne_lsl_describes(info, unit):
    axes = [vector + axis for vector in ("R0", "Ex", "Ey", "Ez") for axis in "xyz"]
    return [
        {
            "label": channel["ch_name"],
            "type": kind,
            "unit": unit,
            "loc": "".join(f"<{a}>{v}</{a}>" for a, v in zip(axes, channel["loc"], strict=True)),
        }
        for channel, kind in zip(info["chs"], info.get_channel_types(), strict=True)
    ]


def test_what_the_player_of_mne_lsl_sends_is_read(lab, streams):
    electrodes = mne.create_info(["C3", "E"], 100, ["eeg", "eog"])
    electrodes["chs"][0]["loc"][:3] = 0.01, 0.02, 0.09
    probe = read_recording(lab.snirf()).info
    one_hot = np.where(lab.codes == np.array([[1], [2]]), [[-1], [2.5]], 0)
    path = lab.xdf(
        with_columns(streams["eeg"], as_mne_lsl_describes(electrodes, -6), streams["eeg"][4], ""),
        with_columns(streams["fnirs"], as_mne_lsl_describes(probe, 0), lab.light(), ""),
        with_columns(streams["markers"], [{"label": "a"}, {"label": "b"}], one_hot, "annotations"),
    )
    eeg, fnirs = read_recording(path, "eeg"), read_recording(path, "fnirs")
    np.testing.assert_allclose(eeg.get_data(), streams["eeg"][4] * 1e-6)
    assert eeg.info["chs"][0]["loc"][:3].tolist() == [0.01, 0.02, 0.09]
    assert eeg.annotations.description.tolist() == [" ab"[code] for code in lab.codes]
    np.testing.assert_allclose(eeg.annotations.duration, 2.5 * (lab.codes == 2))
    for ours, theirs in zip(fnirs.info["chs"], probe["chs"], strict=True):
        np.testing.assert_allclose(ours["loc"][3:10], theirs["loc"][3:10])


@pytest.mark.parametrize(("label", "kind", "idle"), [("Trig1", "EEG", 0), ("Line", "Trigger", -1)])
def test_trigger_columns_and_loose_electrodes_are_not_eeg(lab, streams, label, kind, idle):
    line = np.full(16_000, idle)
    line[np.rint(lab.onsets * 100).astype(int)] = lab.codes
    columns = {label: kind, "A1": "EEG", "A2": "EEG", "EX1": "EEG"}
    rows = [{"label": name, "type": own, "unit": "microvolts"} for name, own in columns.items()]
    samples = np.vstack([line, streams["eeg"][4], streams["eeg"][4][0, ::-1]])
    path = lab.xdf(with_columns(streams["eeg"], rows, samples))
    X, y = pair_recordings(path, None, events=EVENTS, preprocessing=lab.plain)
    assert (X.eeg.ch_names, y.tolist()) == (["A1", "A2"], lab.labels.tolist())


def test_a_column_of_durations_names_no_marker(lab, amp):
    rows = describe("channel", [{"label": "marker"}, {"label": "duration"}])
    markers = ["cues", "Markers", 0, [1010.0, 1030.0], [["go", "4.5"], ["go", "0"]], rows]
    notes = read_recording(lab.xdf(amp, markers), "eeg").annotations
    assert (notes.description.tolist(), notes.duration.tolist()) == (["go", "go"], [4.5, 0])
