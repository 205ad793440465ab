"""Finds a recording's noise, and sets up the tracker for it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from fastfuse.analysis.api import analyze
from fastfuse.model import checks
from fastfuse.model.network import Network, with_degrees
from fastfuse.numerics.arrays import Bools, Floats, Ints
from fastfuse.recordings import credibility
from fastfuse.recordings import sample as sampling
from fastfuse.recordings.noise_law import MIN_WINDOWS, NoiseLaw, measure, warn_of_tail
from fastfuse.recordings.sample import LEAST_SAMPLED, Sample, complete
from fastfuse.recordings.sensors import Sensors
from fastfuse.recordings.tracking import Tracker, usual_range, with_tracking_error


@dataclass(frozen=True)
class Noise:
    """What is known of a recording's noise.

    Attributes:
        law: Of its energies, after the `tracker` if there is one.
        usual: Each sensor's range of them.
        law_without: The law of the sensors that remain when some are lost.
        alike: Whether the sensors' noises are independent, and differ only in power.
        reports: On how many windows each sensor's noise was measured.
        searched, in_pauses: Whether it was searched for, and found between a varying signal.
    """

    law: NoiseLaw
    usual: Floats
    tracker: Tracker | None
    law_without: Callable[[Bools], NoiseLaw]
    alike: bool
    reports: Ints
    searched: bool = False
    in_pauses: bool = False

    def least_heard(self, count: int) -> Bools:
        """So many sensors, without which the rest share the most measured windows."""
        chosen = np.zeros(self.reports.size, bool)
        chosen[np.argsort(self.reports, kind="stable")[:count]] = True
        return chosen


def known(sensors: Sensors, net: Network, pfa: float, memory: float | None) -> Noise:
    """White noise of the network's powers. With a `memory`, they are where tracking starts."""
    means = net.noise_var * sensors.samples * (sensors.band.share if sensors.band else 1)
    variances = np.full(sensors.count, 2 / sensors.white)
    usual, pfa = usual_range(means, variances), checks.probability("pfa", pfa)

    def law_without(lost: Bools) -> NoiseLaw:
        if memory:
            level = with_tracking_error(variances[~lost], memory, pfa)
        else:  # by the exact engine, since a scenario's noise may be uncertain
            unit = net.replace(noise_var=1 / net.samples, snr=0, fading=None, loss=1.0 * lost)
            total = analyze(with_degrees(unit, sensors.white), "linear-equal", pfa=pfa).threshold
            level = float(total / (~lost).sum())
        return NoiseLaw(means[~lost], variances[~lost], pfa, level)

    level = with_tracking_error(variances, memory, pfa) if memory else np.nan
    tracker = Tracker(means, variances, usual, memory) if memory else None
    law = NoiseLaw(means, variances, pfa, level)
    return Noise(law, usual, tracker, law_without, net.noise is None, np.zeros(sensors.count, int))


def _shape(noise: Floats) -> tuple[Floats, Floats, Floats]:
    """The means, variances and usual range of noise [window, sensor], which need not be gamma."""
    means = noise.mean(axis=0)
    variances = np.maximum(noise.var(axis=0) / means**2, 1e-12)
    usual = usual_range(means, variances)
    usual[:, 1] = np.maximum(usual[:, 1], np.quantile(noise, 0.999, axis=0))
    return means, variances, usual


def _tracked(
    sample: Sample, columns: Ints, sensors: Sensors, span: range | None, memory: float
) -> tuple[Floats, Tracker, Floats]:
    """The noise as a tracker leaves it, that tracker at the recording's start, and its range.

    The last two are for all sensors, of which each goes by one of the sample's `columns`.
    """
    energies, whole = sample.energies, complete(sample.energies)
    # A level that is sure to be noise's, from which to go back to the start.
    sure = np.flatnonzero(sample.quiet & whole)
    anchor = sure[sure.size // 2 :][: MIN_WINDOWS // 2]
    # The sample is a share of its span, so it drifts faster than that does.
    share = len(energies) * sensors.samples / len(span or range(sensors.length))
    brief = max(memory * share, min(memory, LEAST_SAMPLED))
    noise = energies[sample.quiet]
    for _ in range(2):  # the first pass has a range that the drift has widened
        shape = _shape(noise[complete(noise)])
        make = partial(Tracker, *shape)
        back, ahead = make(brief), make(brief)
        back.gains[:] = energies[anchor].mean(axis=0) / shape[0]
        back.follow(energies[anchor[0] :: -1].T.copy())
        ahead.gains[:] = back.gains
        steady = ahead.follow(energies.T.copy()).T
        kept = sample.quiet
        if not (span or sample.in_pauses):
            kept = sampling.lowest_cluster(steady, sample.living, sensors)
        noise = steady[kept if (kept & whole).sum() >= MIN_WINDOWS else sample.quiet]
    if span:
        lead = sampling.spread_over(sensors, range(span.start))
        back.follow(lead[::-1, sample.living].T.copy())
    means, variances, usual = (part[columns] for part in shape)
    tracker = Tracker(means, variances, usual, memory)
    tracker.gains[:] = back.gains[columns]
    return noise, tracker, usual


def measured(
    sensors: Sensors,
    span: range | None,
    keep_dc: bool,
    pfa: float,
    memory: float | None,
    formats_fit: bool,
) -> Noise:
    """On a quiet `span`, or else on the quiet windows of the whole recording.

    A sensor with too few quiet windows is marked as dead, and has a living one's noise in the law.
    """
    sample = (
        sampling.of_span(sensors, span, keep_dc) if span else sampling.searched(sensors, keep_dc)
    )
    living, noise = sample.living, sample.energies[sample.quiet]
    columns = np.maximum(np.cumsum(living) - 1, 0)
    tracker, usual = None, None
    if memory and len(noise) >= MIN_WINDOWS and noise[complete(noise)].any(axis=0).all():
        noise, tracker, usual = _tracked(sample, columns, sensors, span, memory)

    def law_without(lost: Bools) -> NoiseLaw:
        own = noise[:, columns[~lost]]
        return measure(own[complete(own)], pfa, sensors.samples, sensors.white, span is not None)

    law = law_without(~living)
    # Pauses differ in level and hold the signal's faint edges, which is no news.
    if not sample.in_pauses:
        warn_of_tail(law, sensors.samples, sensors.white)
    if formats_fit:
        credibility.warn_of_carrier(sensors, sample, law)
        if not span:
            credibility.warn_of_wild_noise(sensors, sample, law)
            credibility.warn_of_fallen_channel(sensors, sample, law)
    law, sensors.dead = law.taken(columns), ~living
    return Noise(
        law,
        usual_range(law.means, law.variances) if usual is None else usual,
        tracker,
        law_without,
        alike=not (law.shared or law.odd or np.ptp(law.variances)),
        reports=(~np.isnan(noise)).sum(axis=0)[columns] * living,
        searched=span is None,
        in_pauses=sample.in_pauses,
    )
