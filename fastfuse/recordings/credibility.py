"""Warns where what was taken for a recording's noise is unlikely to be noise."""

import numpy as np
from scipy import special

from fastfuse.model import checks
from fastfuse.numerics.arrays import Floats
from fastfuse.recordings.noise_law import MIN_WINDOWS, NoiseLaw
from fastfuse.recordings.quiet import mean_of_present, quiet_windows, scatter
from fastfuse.recordings.sample import Sample, complete, pooled_energy
from fastfuse.recordings.sensors import Sensors

_STEADY = 2.0  # times white noise's degrees of freedom
# Even noise as narrow as a tone has 2 degrees of freedom. Where white noise has this many times
# the limit, fewer than the limit are a signal's.
_FEWEST_DEGREES, _ROOM_FOR_COLOUR = 3.0, 8
_WELL_ABOVE = 0.4  # if this share of the windows pass, a wild floor has hidden little
_START, _FALL = 8, 10  # windows, and a ratio of powers
_MOST, _NEARLY_ALL = 0.5, 0.88  # shares of the windows; a recording may be 85% busy
_AS_NOISE = 0.75, 1.33  # a scatter over the noise's own
_ONE_STRETCH = 0.8  # of the windows from the first quiet one to the last, the share that is quiet


def warn_of_carrier(sensors: Sensors, sample: Sample, law: NoiseLaw) -> None:
    """Where the quiet windows vary less than white noise. `law` is that of the living sensors."""
    windows = int(complete(sample.energies)[sample.quiet].sum())
    sensor = int(np.argmin(law.variances))
    excess = 2 / (law.variances[sensor] * sensors.white)
    if (
        excess > _STEADY
        and special.chdtr(windows - 1, (windows - 1) / excess) < 1e-4 / sensors.count
    ):
        name = sensors.name(int(np.flatnonzero(sample.living)[sensor]))
        checks.warn(
            f"{name} holds a steady carrier, a DC offset or a signal that never "
            f"stops: its quietest windows vary too little for noise ({excess * sensors.white:.3g} "
            f"degrees of freedom, where noise has at most {sensors.white:.4g}). Only what rises "
            "above it is found; --band can leave a carrier out, and --noise-var sets the noise"
        )


def _degrees(energy: Floats) -> float:
    """Those of the gamma law with the same mean and variance."""
    return float(2 * energy.mean() ** 2 / max(energy.var(), 1e-300))


def warn_of_wild_noise(sensors: Sensors, sample: Sample, law: NoiseLaw) -> None:
    """Where the quiet windows vary more than any real noise, and little rises above them.

    `law` is that of the sample's living sensors.
    """
    if law.energies is None or sensors.white < _ROOM_FOR_COLOUR * _FEWEST_DEGREES:
        return
    degrees = _degrees((law.energies / law.means).mean(axis=1))
    if degrees >= _FEWEST_DEGREES:
        return
    if np.mean(mean_of_present(sample.energies / law.means) > law.level) > _WELL_ABOVE:
        return
    # Rumble is real noise with as few degrees of freedom.
    if _degrees(pooled_energy(sample, sensors, high_pass=True)[sample.quiet]) >= _FEWEST_DEGREES:
        return
    checks.warn(
        f"what was taken for noise varies far more than real noise does ({degrees:.2g} degrees of "
        f"freedom, where white noise has {sensors.white:.4g}). It may hold a signal that never "
        "pauses, of which only the loudest parts are found. Give a quiet span with --noise, or "
        "the noise's power with --noise-var"
    )


def warn_of_fallen_channel(sensors: Sensors, sample: Sample, law: NoiseLaw) -> None:
    """Where one channel alone starts far above its noise, and that noise is far under all others'.

    An unplugged input keeps a faint noise of its own, so its earlier noise passes for a burst.
    """
    if law.means.size == 1:
        return
    faintest, second = np.argsort(law.means)[:2]
    started_high = sample.energies[:_START].min(axis=0) > _FALL * law.means
    alone = started_high[faintest] and started_high.sum() == 1
    if alone and law.means[second] > _FALL * law.means[faintest]:
        checks.warn(
            f"{sensors.label(int(np.flatnonzero(sample.living)[faintest]))} may have died: its "
            "level falls far under the other channels', and what came before is taken for a "
            "burst. Leave it out with --channels"
        )


def is_over_dip(energy: Floats, law: NoiseLaw, white: float, passed: float) -> bool:
    """Whether the share `passed` of the windows may be noise, above a dip that set the `law`.

    `energy` is pooled over the mean noise, in windows from all over the recording. A busy
    recording differs from one with a dip: it pauses more than once, or its signal is steadier
    than noise or varies more.
    """
    if law.energies is None or passed - law.pfa < _MOST:
        return False
    loud = energy > law.level
    if loud.sum() < MIN_WINDOWS or (~loud).sum() < 3:
        return False
    roots, quiet = np.cbrt(energy), np.flatnonzero(~loud)
    body = roots[loud][quiet_windows(energy[loud], white)[1]]
    likeness = scatter(body) / max(scatter(roots[quiet]), 1e-300)
    if passed > _NEARLY_ALL:
        return likeness > _AS_NOISE[0]
    one_stretch = quiet.size > _ONE_STRETCH * (quiet[-1] - quiet[0] + 1)
    return bool(one_stretch and _AS_NOISE[0] < likeness < _AS_NOISE[1])
