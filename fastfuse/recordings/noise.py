"""Finds a recording's noise, and sets up the detector and the tracker for it."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.numerics.arrays import Bools, Floats, Ints
from fastfuse.recordings.calibration import MIN_WINDOWS, NoiseLaw, measure
from fastfuse.recordings.quiet import pooled, quiet_windows
from fastfuse.recordings.sensors import Sensors
from fastfuse.recordings.tracking import Tracker, usual_range, with_tracking_error

# The most energies to calibrate on, in a quiet span and without one, and the most bytes to read.
_SPAN_ENERGIES, _GUESS_ENERGIES, _GUESS_BYTES = 1 << 21, 1 << 15, 1 << 23
_LEAST_SAMPLED = 256  # windows
_STEADY = 2.0  # times white noise's degrees of freedom


@dataclass(frozen=True)
class Noise:
    """The `law` of its energies, after the `tracker` if there is one, and their `usual` range."""

    law: NoiseLaw
    usual: Floats
    tracker: Tracker | None


def known(sensors: Sensors, powers: Floats, pfa: float, memory: float | None) -> Noise:
    """White noise of the given powers. With a `memory`, they are where tracking starts."""
    means = powers * sensors.samples * (sensors.band.share if sensors.band else 1)
    variances = np.full(sensors.count, 2 / sensors.white)
    usual, pfa = usual_range(means, variances), checks.probability("pfa", pfa)
    level = with_tracking_error(variances, memory, pfa) if memory else np.nan
    tracker = Tracker(means, variances, usual, memory) if memory else None
    return Noise(NoiseLaw(means, variances, pfa, level), usual, tracker)


def _sample(sensors: Sensors, span: range) -> tuple[Floats, Ints]:
    most = min(_GUESS_ENERGIES // sensors.count, _GUESS_BYTES // (sensors.frame * sensors.samples))
    return sensors.sampled(span, max(most, _LEAST_SAMPLED))


def _quiet(energies: Floats, sensors: Sensors) -> Bools:
    if len(energies) < MIN_WINDOWS:
        return np.ones(len(energies), bool)
    return quiet_windows(pooled(energies + sensors.grains), sensors.white * sensors.count)[0]


def _search(sensors: Sensors, keep_dc: bool) -> tuple[Floats, Bools]:
    """Energies from all over the recording, and which are quiet."""
    while True:
        sensors.survey(range(sensors.length), keep_dc)
        energies, counts = _sample(sensors, range(sensors.length))
        quiet = _quiet(energies, sensors)
        if quiet.sum() >= MIN_WINDOWS:
            return energies, quiet
        if not sensors.read_ahead(None):
            break
    windows = sensors.length // sensors.samples
    cause = "Lower samples"
    if len(energies) < MIN_WINDOWS <= windows:
        sensor = int(np.argmax(counts.sum(axis=1)))
        cause = (
            f"Sensor {sensor}, in {sensors.name(sensor)}, has no noise to calibrate on, but zeros "
            "or NaN. Check the format, leave it out"
        )
    raise InputError(
        f"calibration needs at least {MIN_WINDOWS} quiet windows, and found {quiet.sum()} among "
        f"{windows:,}. {cause}, or give --noise-var"
    )


def _read_span(sensors: Sensors, span: range, keep_dc: bool) -> tuple[Floats, Bools]:
    sensors.survey(span, keep_dc)
    energies, counts = sensors.sampled(span, max(_SPAN_ENERGIES // sensors.count, _LEAST_SAMPLED))
    if counts[:, 0].any():
        name = sensors.name(int(np.argmax(counts[:, 0])))
        raise InputError(f"{name} has NaN or infinite samples in the quiet span")
    if counts.any() and len(energies) < MIN_WINDOWS:
        raise InputError("the quiet span has no noise to calibrate on: it holds zeros")
    return energies, np.ones(len(energies), bool)


def _shape(noise: Floats) -> tuple[Floats, Floats, Floats]:
    """The means, variances and usual range of noise [window, sensor], which need not be gamma."""
    means = noise.mean(axis=0)
    variances = np.maximum(noise.var(axis=0) / means**2, 1e-12)
    usual = usual_range(means, variances)
    usual[:, 1] = np.maximum(usual[:, 1], np.quantile(noise, 0.999, axis=0))
    return means, variances, usual


def _tracked(
    energies: Floats,
    quiet: Bools,
    lead: Floats | None,
    sensors: Sensors,
    memory: float,
    share: float,
) -> tuple[Floats, Tracker, Floats]:
    """The noise as a tracker leaves it, that tracker at the recording's start, and its range.

    `energies` are a `share` of their span, so they drift faster than it does. `lead` has those
    before a quiet span, and is None if there is no such span.
    """
    # A level that is sure to be noise's, from which to go back to the start.
    anchor = np.flatnonzero(quiet)[quiet.sum() // 2 :][: MIN_WINDOWS // 2]
    brief = max(memory * share, min(memory, _LEAST_SAMPLED))
    noise = energies[quiet]
    for _ in range(2):  # the first pass has a range that the drift has widened
        shape = _shape(noise)
        make = partial(Tracker, *shape)
        back, ahead = make(brief), make(brief)
        back.gains[:] = energies[anchor].mean(axis=0) / shape[0]
        back.follow(energies[anchor[0] :: -1].T.copy())
        ahead.gains[:] = back.gains
        steady = ahead.follow(energies.T.copy()).T
        kept = _quiet(steady, sensors) if lead is None else quiet
        noise = steady[kept if kept.sum() >= MIN_WINDOWS else quiet]
    if lead is not None:
        back.follow(lead[::-1].T.copy())
    tracker = make(memory)
    tracker.gains[:] = back.gains
    return noise, tracker, shape[2]


def _warn_of_carrier(sensors: Sensors, law: NoiseLaw, windows: int) -> None:
    sensor = int(np.argmin(law.variances))
    excess = 2 / (law.variances[sensor] * sensors.white)
    if (
        excess > _STEADY
        and special.chdtr(windows - 1, (windows - 1) / excess) < 1e-4 / sensors.count
    ):
        checks.warn(
            f"{sensors.name(sensor)} holds a steady carrier, a DC offset or a signal that never "
            f"stops: its quietest windows vary too little for noise ({excess * sensors.white:.3g} "
            f"degrees of freedom, where noise has at most {sensors.white:.4g}). Only what rises "
            "above it is found; --band can leave a carrier out, and --noise-var sets the noise"
        )


def measured(
    sensors: Sensors,
    span: range | None,
    keep_dc: bool,
    pfa: float,
    memory: float | None,
    formats_fit: bool,
) -> Noise:
    """On a quiet `span`, or else on the quiet windows of the whole recording."""
    energies, quiet = _read_span(sensors, span, keep_dc) if span else _search(sensors, keep_dc)
    noise, tracker, usual = energies if span else energies[quiet], None, None
    if memory and len(noise) >= MIN_WINDOWS and noise.any(axis=0).all():
        lead = _sample(sensors, range(span.start))[0] if span else None
        share = len(energies) * sensors.samples / len(span or range(sensors.length))
        noise, tracker, usual = _tracked(energies, quiet, lead, sensors, memory, share)
    law = measure(noise, pfa, sensors.samples, sensors.white)
    if formats_fit:
        _warn_of_carrier(sensors, law, len(noise))
    return Noise(law, usual_range(law.means, law.variances) if usual is None else usual, tracker)
