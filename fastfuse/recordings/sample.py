"""The windows of a recording on which its noise is measured."""

from dataclasses import dataclass, replace

import numpy as np

from fastfuse.model.checks import InputError
from fastfuse.numerics.arrays import Bools, Floats
from fastfuse.recordings.noise_law import MIN_WINDOWS
from fastfuse.recordings.pauses import find_pauses
from fastfuse.recordings.quiet import pooled, quiet_windows
from fastfuse.recordings.sensors import Sensors

# The most energies to calibrate on, in a quiet span and without one, and the most bytes to read.
_SPAN_ENERGIES, _GUESS_ENERGIES, _GUESS_BYTES = 1 << 21, 1 << 15, 1 << 23
LEAST_SAMPLED = 256  # windows
_LEAST_FILTERED = 32  # samples in a window, for a high-pass filter to leave most of a signal


@dataclass(frozen=True)
class Sample:
    """The `energies` [window, living sensor] of some windows, with NaN where a report is lost.

    Attributes:
        living: Of all sensors, those that have a column.
        quiet: The windows that hold noise alone.
        heard: Of the windows that were read, those that have a row.
        in_pauses: Whether the quiet ones are the pauses of a signal that varies.
    """

    energies: Floats
    living: Bools
    quiet: Bools
    heard: Bools
    in_pauses: bool = False


def complete(energies: Floats) -> Bools:
    """The windows in which no report is lost."""
    return np.asarray(~np.isnan(energies).any(axis=1))


def spread_over(sensors: Sensors, span: range, high_pass: bool = False) -> Floats:
    """Energies [window, sensor] from all over `span`, as many as are quick to read."""
    most = min(_GUESS_ENERGIES // sensors.count, _GUESS_BYTES // (sensors.frame * sensors.samples))
    return sensors.sampled(span, max(most, LEAST_SAMPLED), high_pass)[0]


def lowest_cluster(energies: Floats, living: Bools, sensors: Sensors) -> Bools:
    """The windows whose pooled energy belongs to the lowest cluster."""
    if len(energies) < MIN_WINDOWS:
        return np.ones(len(energies), bool)
    energy = pooled(energies + sensors.grains[living])
    return quiet_windows(energy, sensors.white * energies.shape[1])[0]


def pooled_energy(sample: Sample, sensors: Sensors, high_pass: bool) -> Floats:
    """One energy for each window of a search.

    Rumble under the windows' own frequency comes and goes as a signal does. `high_pass` reads
    the windows again without it, where they may be sound.
    """
    energies = sample.energies
    if high_pass and not (sensors.is_complex or sensors.band or sensors.samples < _LEAST_FILTERED):
        again = spread_over(sensors, range(sensors.length), high_pass=True)
        again = again[np.ix_(sample.heard, sample.living)]
        energies = np.where(np.isnan(energies) | np.isnan(again), energies, again)
    return pooled(energies + sensors.grains[sample.living])


def _in_pauses(sample: Sample, sensors: Sensors) -> Sample:
    """With the pauses for its quiet windows, if it holds a signal that varies."""
    if sample.quiet.sum() < 2 * MIN_WINDOWS:
        return sample
    energy = pooled_energy(sample, sensors, high_pass=False)
    if find_pauses(energy, sample.quiet, sensors.white) is None:
        return sample  # which spares most recordings a second reading
    energy = pooled_energy(sample, sensors, high_pass=True)
    pauses = find_pauses(energy, sample.quiet, sensors.white)
    return sample if pauses is None else replace(sample, quiet=pauses, in_pauses=True)


def _of_living(energies: Floats, sensors: Sensors, search: bool) -> Sample:
    """Leave out the sensors that are heard least, until the rest share enough quiet windows."""
    present = ~np.isnan(energies)
    living = present.sum(axis=0) >= min(MIN_WINDOWS, present.sum(axis=0).max())
    while True:
        heard = np.asarray(present[:, living].any(axis=1))
        own = energies if present.all() else energies[np.ix_(heard, living)]
        quiet = lowest_cluster(own, living, sensors) if search else np.ones(len(own), bool)
        sample = Sample(own, living, quiet, heard)
        if search:
            sample = _in_pauses(sample, sensors)
        whole = complete(own)[sample.quiet]
        if whole.all() or whole.sum() >= MIN_WINDOWS:
            return sample
        reports = np.where(living, present[heard][sample.quiet].sum(axis=0), np.inf)
        living[np.argmin(reports)] = False


def searched(sensors: Sensors, keep_dc: bool) -> Sample:
    """From all over the recording, or from as much of a pipe as holds enough quiet windows."""
    while True:
        sensors.survey(range(sensors.length), keep_dc)
        energies = spread_over(sensors, range(sensors.length))
        sample = _of_living(energies, sensors, search=True)
        if sample.quiet.sum() >= MIN_WINDOWS:
            return sample
        if not sensors.read_ahead(None):
            break
    windows = sensors.length // sensors.samples
    cause = "Lower samples"
    if len(sample.energies) < MIN_WINDOWS <= windows:
        cause = (
            f"{sensors.name(0)} has no noise to calibrate on, but zeros or NaN. Check the format"
        )
    raise InputError(
        f"calibration needs at least {MIN_WINDOWS} quiet windows, and found {sample.quiet.sum()} "
        f"among {windows:,}. {cause}, or give --noise-var"
    )


def of_span(sensors: Sensors, span: range, keep_dc: bool) -> Sample:
    """From a span that is surely quiet."""
    sensors.survey(span, keep_dc)
    energies, counts = sensors.sampled(span, max(_SPAN_ENERGIES // sensors.count, LEAST_SAMPLED))
    if counts[:, 0].all():
        raise InputError(f"{sensors.name(0)} has NaN or infinite samples in the quiet span")
    sample = _of_living(energies, sensors, search=False)
    if counts.any() and len(sample.energies) < MIN_WINDOWS:
        raise InputError("the quiet span has no noise to calibrate on: it holds zeros")
    return sample
