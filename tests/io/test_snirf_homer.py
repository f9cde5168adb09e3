"""SNIRF and Homer files as vendors write them: layouts, time units, aux triggers, exclusions."""

import h5py
import mne
import numpy as np
import pytest
from scipy.io import savemat

from skbimod import pair_recordings, read_recording

pytestmark = pytest.mark.filterwarnings("error")


def rewrite(path, **values):
    """Replace data sets below /nirs; a double underscore stands for a slash."""
    with h5py.File(path, "r+") as file:
        for name, value in values.items():
            key = f"nirs/{name.replace('__', '/')}"
            file.pop(key, None)
            if value is not None:
                file[key] = value
    return path


def markers(raw):
    notes = raw.annotations
    return list(zip(notes.onset.round(3).tolist(), notes.description.tolist(), strict=True))


def millimetres(raw):
    return mne.preprocessing.nirs.source_detector_distances(raw.info)[::2] * 1e3


@pytest.mark.parametrize("flat", [False, True])
def test_a_wholly_transposed_file_reads_the_same(lab, flat):
    expected = read_recording(path := lab.snirf(flat=flat))
    with h5py.File(path) as file:
        names = []
        file["nirs"].visit(names.append)
        arrays = {n: file["nirs"][n][()] for n in names if getattr(file["nirs"][n], "ndim", 0)}
    raw = read_recording(rewrite(path, **{n: np.atleast_2d(a).T for n, a in arrays.items()}))
    np.testing.assert_array_equal(raw.get_data(), expected.get_data())
    assert markers(raw) == markers(expected)
    np.testing.assert_allclose(millimetres(raw), 30)


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("n_columns", [2, 3, 5])
@pytest.mark.parametrize("onsets", [[2], [0, 40], [2, 30, 70], [10, 30, 70, 90, 150]])
def test_stimulus_tables_of_every_small_shape(lab, onsets, n_columns, transpose):
    table = np.array([[onset, 5, 1, row, 0.5] for row, onset in enumerate(onsets)])[:, :n_columns]
    if transpose and table.shape == (1, 2):
        table = table.ravel()  # as a column, this would be two onsets
    raw = read_recording(rewrite(lab.snirf(), stim1__data=table.T if transpose else table))
    assert [onset for onset, name in markers(raw) if name == "1"] == onsets


@pytest.mark.parametrize("sources", [np.transpose, np.asarray])
@pytest.mark.parametrize("n_detectors", [2, 3, 4])
@pytest.mark.parametrize("detectors", [np.transpose, np.asarray])
def test_square_position_arrays(lab, sources, detectors, n_detectors):
    places = np.array([[-70, 10, 60], [65, -20, 55], [0, 80, 40], [5, -90, 30]])
    path = rewrite(
        lab.snirf(),
        probe__sourcePos3D=sources(places[:3]),
        probe__detectorPos3D=detectors(np.add(places, [0, 0, 32])[:n_detectors]),
    )
    np.testing.assert_allclose(millimetres(read_recording(path)), 32)


def test_positions_that_fit_no_way_are_named(lab):
    with pytest.raises(ValueError, match=r"detectorPos3D has the shape \(1, 3\)"):
        read_recording(rewrite(lab.snirf(), probe__detectorPos3D=[[1.0, 2, 3]]))


@pytest.mark.parametrize("onsets_in", [1, 1000])
@pytest.mark.parametrize("stated", ["ms", "milliseconds", "unknown", None])
def test_milliseconds_with_or_without_a_unit(lab, stated, onsets_in):
    path = rewrite(
        lab.snirf(time_unit="ms"),
        metaDataTags__TimeUnit=stated,
        stim1__data=np.array([[0, 5, 1], [50, 5, 1], [191, 5, 1]]) * [onsets_in, onsets_in, 1],
        stim2=None,
    )
    with pytest.warns(UserWarning, match="1 of 3 markers lie outside"):
        raw = read_recording(path)
    assert (raw.info["sfreq"], markers(raw)) == (pytest.approx(10), [(0, "1"), (50, "1")])


@pytest.mark.parametrize(("true", "stated"), [("ms", "s"), ("s", "ms")])
def test_a_wrong_time_unit_is_corrected_with_a_warning(lab, true, stated):
    with pytest.warns(
        UserWarning, match=f"TimeUnit is {stated}, but its times were read in {true}"
    ):
        raw = read_recording(rewrite(lab.snirf(time_unit=true), metaDataTags__TimeUnit=stated))
    assert markers(raw) == markers(read_recording(lab.snirf("sound.snirf")))


@pytest.mark.parametrize("scale", [1, 0.1, 10])
def test_an_all_to_all_cap_is_judged_by_its_neighbours(scale):
    angles = np.linspace(0, np.pi, 8)
    sources = 0.09 * np.c_[np.cos(angles), 0 * angles, np.sin(angles)]
    info = mne.create_info([f"S{s}_D{d} 760" for s, d in np.ndindex(8, 8)], 10, "fnirs_od")
    for channel, (source, detector) in zip(info["chs"], np.ndindex(8, 8), strict=True):
        channel["loc"][3:9] = np.r_[sources[source], sources[detector] + [0, 0.03, 0]] * scale
    raw = mne.io.RawArray(np.zeros((64, 10)), info, verbose="error")
    if scale == 1:
        assert read_recording(raw) is raw
    else:
        with pytest.raises(ValueError, match="distances are implausible"):
            read_recording(raw)


def test_a_unit_override_replaces_the_unit_of_haemoglobin(lab):
    values = lab.signals(4, 10, 190, [], 0.5)
    path = lab.snirf(data=values, contents=["HbO", "HbR"], data_unit="mM")
    with pytest.warns(UserWarning, match="fnirs_unit='uM'"):
        read_recording(path)
    np.testing.assert_allclose(read_recording(path, fnirs_unit="uM").get_data(), values * 1e-6)


def test_marker_names_keep_their_bytes(lab):
    raw = read_recording(rewrite(lab.snirf(), stim1__name=np.bytes_("左手".encode("gbk"))))
    assert raw.annotations.description[0].encode("latin1").decode("gbk") == "左手"


def line(lab, sfreq, heights, seconds=0.5):
    values = np.zeros(190 * sfreq)
    for onset, height in zip(lab.onsets, np.broadcast_to(heights, 10), strict=True):
        values[round(onset * sfreq) : round((onset + seconds) * sfreq)] = height
    return values


@pytest.mark.parametrize("sfreq", [10, 200])
@pytest.mark.parametrize(
    ("rest", "height", "noise", "coded"),
    [(0, 5, 0, False), (0.2, 3.3, 0.02, False), (5, -5, 0.02, False), (0, 1, 0, True),
     (0.05, 1, 0.01, True), (512, 30_000, 3, False)],
)  # fmt: skip
def test_aux_triggers_become_markers(lab, sfreq, rest, height, noise, coded):
    codes = lab.codes if coded else np.ones(10, int)
    values = rest + line(lab, sfreq, height * codes)
    values += np.random.default_rng(0).normal(0, noise, len(values))
    aux = {"aux1__name": "TTL", "aux1__dataTimeSeries": values[:, None]}
    times = 30_000 + np.arange(len(values)) / sfreq * 1000
    path = rewrite(lab.snirf(start=30, time_unit="ms"), stim1=None, stim2=None, **aux)
    raw = read_recording(rewrite(path, aux1__time=times))
    assert markers(raw) == [(t, f"TTL/{c}") for t, c in zip(lab.onsets, codes, strict=True)]


def test_aux_sensors_give_no_markers_and_aux_triggers_do_not_double_stimuli(lab):
    rng = np.random.default_rng(0)
    shaken = rng.normal(0, 0.01, 1900) + line(lab, 10, 1, 2) * rng.normal(size=1900)
    lines = np.c_[shaken, np.sin(np.arange(1900) / 7), np.arange(1900), line(lab, 10, 5)]
    path = rewrite(lab.snirf(), aux1__dataTimeSeries=lines)
    assert set(read_recording(path).annotations.description) == {"1", "2", "aux1_4/1"}
    _, y = pair_recordings(None, path, {"left": 1, "right": 2}, preprocessing=lab.plain)
    assert y.tolist() == lab.labels.tolist()


def test_stimuli_that_homer3_excluded_are_no_markers(lab):
    table = [[26, 5, 1], [68, 5, -1], [99, 5, -2]]
    raw = read_recording(rewrite(lab.snirf(), stim1__data=table, stim2__data=0))
    assert markers(raw) == [(26, "1"), (68, "BAD_excluded"), (99, "BAD_excluded")]


@pytest.fixture
def homer(lab):
    """Return the variables of a file in which the user excluded a stimulus, a pair and a span."""
    stimuli = np.zeros((1900, 2))
    stimuli[np.rint(10 * lab.onsets + 200).astype(int), lab.codes - 1] = [1, -1] + [1] * 8
    probe = {
        "Lambda": [760, 850],
        "SrcPos": [[0, 0, 0], [9, 0, 0]],
        "DetPos": [[3, 0, 0], [9, 3, 0]],
        "MeasList": [[1, 1, 1, 1], [2, 2, 1, 1], [1, 1, 1, 2], [2, 2, 1, 2]],
        "MeasListAct": [1, 0, 1, 0],
        "SpatialUnit": "cm",
    }
    included = np.ones(1900)
    included[850:870] = 0
    return {
        "d": lab.light()[[0, 2, 1, 3]].T,
        "t": 5 + np.arange(1900) / 10,
        "s": stimuli,
        "CondNames": np.array(["left", "right"], dtype=object),
        "SD": probe,
        "tIncMan": included,
        "aux": np.c_[np.zeros(1900), line(lab, 10, 5)],
    }


def save_as_version_73(group, variables):
    """Write variables as MATLAB does: columns first, text as numbers and cells as references."""
    for name, value in variables.items():
        if isinstance(value, dict):
            save_as_version_73(group.create_group(name), value)
        elif isinstance(value, str):
            group[name] = np.array([[ord(letter)] for letter in value], dtype="u2")
            group[name].attrs["MATLAB_class"] = np.bytes_("char")
        elif np.asarray(value).dtype == object:
            cells = group.file.require_group("#refs#")
            save_as_version_73(cells, {word: word for word in value})
            group[name] = np.array([[cells[word].ref] for word in value], dtype=h5py.ref_dtype)
        else:
            group[name] = np.atleast_2d(value).T.astype(float)


@pytest.mark.parametrize("version", ["5", "7.3"])
def test_what_homer_excluded_stays_excluded(lab, homer, version):
    path = lab.folder / "run.nirs"
    if version == "5":
        savemat(path, homer, appendmat=False)
    else:
        with h5py.File(path, "w", userblock_size=512) as file:
            save_as_version_73(file, homer)
    raw = read_recording(path)
    np.testing.assert_array_equal(raw.get_data(), homer["d"].T)
    assert [onset for onset, name in markers(raw) if name == "aux2/1"] == lab.onsets.tolist()
    events = {"left": ("T1", "left"), "right": ("T2", "right")}
    with pytest.warns(UserWarning, match="Dropped 2 trial"):
        X, _ = pair_recordings(
            lab.eeg(), path, events, fnirs_window=(2, 8), preprocessing=lab.plain
        )
    assert list(X.fnirs.ch_names) == ["S1_D1 hbo", "S1_D1 hbr"]
    np.testing.assert_allclose(X.metadata["onset"], np.delete(lab.onsets, [1, 4]))


@pytest.mark.parametrize("distance", [30, 3, 0.03])
def test_a_missing_length_unit_is_inferred(lab, distance):
    raw = read_recording(lab.snirf(length_unit="unknown", distance=distance))
    np.testing.assert_allclose(millimetres(raw), 30)


def test_all_positions_may_be_in_one_row(lab):
    path = rewrite(
        lab.snirf(),
        probe__sourcePos3D=[0.0, 0, 5, 0, 60, 5],
        probe__detectorPos3D=[30.0, 0, 5, 35, 60, 5],
    )
    np.testing.assert_allclose(millimetres(read_recording(path)), [30, 35])


def test_only_the_stimuli_may_be_in_milliseconds(lab):
    expected = markers(read_recording(lab.snirf()))
    path = rewrite(lab.snirf(time_unit="ms"), data1__time=np.arange(1900) / 10)
    assert markers(read_recording(rewrite(path, metaDataTags__TimeUnit="s"))) == expected


@pytest.mark.parametrize(("rest", "height", "seconds", "noise"), [(5, -5, 5, 0), (0, 1, 0.3, 0.11)])
def test_long_low_pulses_and_faint_pulses_are_all_found(lab, rest, height, seconds, noise):
    values = np.random.default_rng(0).normal(rest, noise, 1900)
    for start in np.rint(10 * lab.onsets).astype(int):
        values[start : start + round(10 * seconds)] += height
    path = rewrite(lab.snirf(), aux1__name="port", aux1__dataTimeSeries=values)
    X, _ = pair_recordings(None, path, {"task": "port"})
    np.testing.assert_allclose(X.metadata["onset"], lab.onsets, atol=1e-6)


def test_an_aux_channel_without_pulses_is_named_when_markers_are_missing(lab):
    path = rewrite(lab.snirf(), aux1__name="port", aux1__dataTimeSeries=np.sin(np.arange(1900.0)))
    with pytest.raises(ValueError, match=r"no clear trigger pulses.*aux channel.*port"):
        pair_recordings(None, path, {"task": "7"})
