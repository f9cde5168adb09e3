"""The controls in the words of a report."""

# Each completes "The labels can be predicted from ...".
SOURCES = {
    "eyes": "eye movements",
    "muscle": "muscle activity",
    "scalp": "blood flow in the scalp",
    "before_cue": "the signals before the cue",
    "early_fnirs": "the first second of the fNIRS",
    "sequence": "the order of the trials",
}
ADVICE = {
    "eyes": (
        "Decode only rhythms above 8 Hz (views=['wideband']) and leave out the frontal electrodes "
        "with eeg_bads, or regress out the EOG (eeg_eog_regression=True). In new recordings, show "
        "every cue at the fixation point."
    ),
    "muscle": (
        "Decode only frequencies below 13 Hz (views=['theta', 'alpha']) and leave out "
        "the electrodes at the rim with eeg_bads. In new recordings, add EMG of the jaw and neck."
    ),
    "scalp": (
        "Keep fnirs_short_regression=True, and check in the figures that HbR falls where HbO "
        "rises. In new recordings, give the classes equal effort and breathing, and use more short "
        "channels."
    ),
    "before_cue": (
        "Check that the markers are not late and that the person could not know the class before "
        "the cue. If the person chooses the class, this can be preparation in the brain: start the "
        "trials earlier."
    ),
    "early_fnirs": (
        "Blood flow cannot respond so soon, so look for movement of the head or jaw and for late "
        "markers. Try motion correction (fnirs_tddr=True)."
    ),
    "sequence": (
        "A decoder can profit from drift, expectation or the response to the previous trial. Hold "
        "out whole runs, and in new recordings draw the order of the classes at random."
    ),
}
