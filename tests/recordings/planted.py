"""Recordings whose bursts are known, and the true false-alarm rates of detectors."""

import json

import numpy as np
from scipy import signal

N = 256
FLAGS = "--samples", 32, "--pfa", 1e-9, "--noise-var", 200 / 128**2
AUTO = FLAGS[:4]
BURSTS = [(3200, 6400), (12800, 12864)]
COLOURS = {
    "white": ([1], [1]),
    "sloping": ([1], [1, -0.8]),
    "narrow": (signal.firwin(63, 0.3), [1]),
}


def noise(rng, count, colour="white", real=False):
    """Of power 1."""
    x = rng.standard_normal(count * (2 - real), np.float32)
    x = x if real else x.view(np.complex64) / np.float32(2**0.5)
    if colour == "white":
        return x
    response = signal.lfilter(*COLOURS[colour], signal.unit_impulse(200))
    return signal.lfilter(*COLOURS[colour], x) / np.linalg.norm(response)


def tone(count, turn=0.5):
    return np.exp(1j * turn * np.arange(count))


def keying(rng, windows, duty, length):
    """Which windows are on: pulses of `length` at random, with at least one window between."""
    pulses = max(round(windows * duty / length), 1)
    spare = rng.multinomial(windows - pulses * (length + 1), np.full(pulses + 1, 1 / (pulses + 1)))
    starts = np.cumsum(spare[:-1]) + np.arange(pulses) * (length + 1) + 1
    on = np.zeros(windows, bool)
    on[(starts[:, None] + np.arange(length)).ravel()] = True
    return on


def above(found):
    """Which windows lie in bursts."""
    samples, marks = found.detector.network.samples, np.zeros(found.windows, bool)
    for start, end in spans(found):
        marks[start // samples : end // samples] = True
    return marks


def spans(found):
    return list(zip(found.bursts["start"].tolist(), found.bursts["end"].tolist(), strict=True))


def energy_threshold(detector):
    """Of one sensor under a linear rule."""
    return detector.threshold / float(detector.fuse([1.0]))


def counts(seed=1):
    """I and Q in counts of a signed byte, with a DC offset and two bursts."""
    iq = np.random.default_rng(seed).normal([3.3, -2], 10, (20_000, 2))
    for start, end in BURSTS:
        iq[start:end] += 60 * (-1) ** np.arange(end - start)[:, None]
    return iq.round()


def rows(data):
    return [(row["start"], row["end"]) for row in data["rows"]]


def write_sigmf(folder, data, name="x", captures=({"core:sample_start": 0},), **fields):
    (folder / f"{name}.sigmf-data").write_bytes(data)
    fields = {
        f"core:{key}": value
        for key, value in ({"datatype": "ci8", "version": "1.2.0"} | fields).items()
    }
    path = folder / f"{name}.sigmf-meta"
    path.write_text(json.dumps({"global": fields, "captures": captures, "annotations": []}))
    return path
