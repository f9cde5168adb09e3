"""A stand-in for two devices and a stimulus program. It uses pylsl, and nothing of skbimod.

Run it with an .npz file and a name. It sends the recordings fast, with their true intervals in
the stamps, and ends when its input closes or after two minutes.
"""

import os
import sys
import threading
import time

import numpy as np

assert os.environ.get("LSLAPICFG"), "LSL must be kept on this machine"
import pylsl  # noqa: E402


def describe(name, kind, sfreq, channels):
    info = pylsl.StreamInfo(name, kind, len(channels), sfreq, "double64", name)
    listed = info.desc().append_child("channels")
    for fields in channels:
        node = listed.append_child("channel")
        for key, value in fields.items():
            node.append_child_value(key, str(value))
    return info


def aurora(name, stored):
    """Describe the fNIRS as NIRx does: a counter, then the light, and the optodes in order."""
    channels, optodes = [{"label": "frame", "type": "nirs_frame"}], {"source": {}, "detector": {}}
    for label, loc in zip(stored["fnirs_names"], stored["fnirs_locs"], strict=True):
        pair, wavelength = label.split()
        source, detector = (int(end[1:]) for end in pair.split("_"))
        channels.append(
            {"label": f"{source}-{detector}:1", "type": "nirs_raw", "wavelength": wavelength}
        )
        optodes["source"][source], optodes["detector"][detector] = loc[3:6], loc[6:9]
    info = describe(name, "NIRS", float(stored["fnirs_sfreq"]), channels)
    montage = info.desc().append_child("montage").append_child("optodes")
    for kind, places in optodes.items():
        group = montage.append_child(f"{kind}s")
        for number in range(1, max(places) + 1):
            location = group.append_child(kind).append_child("location")
            for axis, value in zip("xyz", places.get(number, np.zeros(3)), strict=True):
                location.append_child_value(axis, str(value * 1e3))
    return info


def main(path, name):
    stored = np.load(path)
    electrodes = [{"label": label, "unit": "microvolts"} for label in stored["eeg_names"][::-1]]
    eeg = pylsl.StreamOutlet(describe(f"{name}-amp", "EEG", float(stored["eeg_sfreq"]), electrodes))
    fnirs = pylsl.StreamOutlet(aurora(f"{name}-cap", stored))
    cues = pylsl.StreamOutlet(pylsl.StreamInfo(f"{name}-cues", "Markers", 1, 0, "string", name))
    light = np.vstack([np.arange(stored["fnirs"].shape[1]), stored["fnirs"]])
    parts = [
        (eeg, stored["eeg"][::-1].T * 1e6, stored["eeg_times"]),
        (fnirs, light.T, stored["fnirs_times"]),
        (cues, stored["markers"][:, None], stored["onsets"]),
    ]
    if not all(outlet.wait_for_consumers(60) for outlet, *_ in parts):
        return
    zero = pylsl.local_clock()
    for second in range(int(stored["eeg_times"][-1]) + 1):
        for outlet, samples, times in parts:
            if (due := (second <= times) & (times < second + 1)).any():
                outlet.push_chunk(samples[due].tolist(), (zero + times[due]).tolist())
        time.sleep(0.005)
    sys.stdin.read()


if __name__ == "__main__":
    worker = threading.Thread(target=main, args=sys.argv[1:], daemon=True)
    worker.start()
    worker.join(120)
    os._exit(0)
