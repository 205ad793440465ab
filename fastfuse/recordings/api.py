"""`detect`."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastfuse.analysis.vote import Vote
from fastfuse.io.progress import Progress, reporter
from fastfuse.io.quantizers import make_quantizer
from fastfuse.io.results import Row
from fastfuse.io.scenario import Scenario, load_scenario
from fastfuse.kernels.machine import thread_count
from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.model.network import Network, with_degrees
from fastfuse.model.noise import EstimatedNoise
from fastfuse.numerics.arrays import Floats
from fastfuse.recordings import noise as noises
from fastfuse.recordings.bursts import Bursts, Joiner, Store
from fastfuse.recordings.calibration import DEFAULT_RULE, fitted_detector
from fastfuse.recordings.detector import DEFAULT_PFA, RealQuantizer
from fastfuse.recordings.formats import Source, open_recordings
from fastfuse.recordings.result import Detection
from fastfuse.recordings.scanning import Scan
from fastfuse.recordings.sensors import Sensors
from fastfuse.recordings.tracking import MIN_MEMORY

DEFAULT_SAMPLES = 256

_MOST = 2**62
_ODD = (
    "It is not gamma, so its measured tail sets the threshold. Faint pulses in it count as noise."
)
_SHARED = "The sensors share noise, and the threshold allows for that."

Span = tuple[float | None, float | None] | slice | range


def _setting(scenario: Scenario | None, name: str, given: Any, default: Any) -> Any:
    """An argument, or else the one value that the scenario's [detector] table has for it."""
    table = scenario.settings.get("detector", {}) if scenario and given is None else {}
    if name == "pfa" and "threshold" in table and "pfa" not in table:
        raise InputError("detect needs a pfa, and the scenario has a threshold; give --pfa")
    values = table.get(name, [default if given is None else given])
    if isinstance(values, list) and len(values) != 1:
        raise InputError(f"detect takes one {name}; choose from {values} with --{name}")
    return values[0] if isinstance(values, list) else values


def _network(scenario: Scenario | None, sensors: Sensors, **changes: Any) -> Network:
    net = scenario.network if scenario else Network(1, sensors=sensors.count)
    if net.sensors != sensors.count:
        raise InputError(
            f"the scenario has {net.sensors} sensors, and the recordings {sensors.count}"
        )
    if scenario and net.complex_samples != sensors.is_complex:
        wanted = str(sensors.is_complex).lower()
        raise InputError(f"the recordings need complex_samples = {wanted} in the scenario")
    given = {name: value for name, value in changes.items() if value is not None}
    # A threshold that counted on these would not hold its Pfa on energies that come straight in.
    absent: dict[str, Any] = {name: 0 for name in ("bit_error", "loss") if getattr(net, name).any()}
    if isinstance(net.noise, EstimatedNoise):
        absent["noise"] = None
    ignored = list(absent)
    if scenario:
        ignored += ["randomize"] * bool(scenario.settings.get("detector", {}).get("randomize"))
        ignored += ["[assumed]"] * (scenario.assumed is not None)
    if ignored:
        checks.warn(
            f"the scenario's {' and '.join(ignored)} cannot apply to recordings, so the threshold "
            "is set without"
        )
    given |= absent
    return net.replace(samples=sensors.samples, complex_samples=sensors.is_complex, **given)


def _span(noise: Span | None, sensors: Sensors) -> range | None:
    """The quiet span, once a pipe has been read that far."""
    if noise is None:
        sensors.read_ahead(None)
        return None
    ends = (noise.start, noise.stop) if isinstance(noise, slice | range) else noise
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise InputError(f"noise must be (start, stop), in samples; got {checks.show(noise)}")
    start, stop = (None if end is None else checks.whole("noise", end, 0, _MOST) for end in ends)
    if stop is None and sensors.wait:
        raise InputError("noise needs its stop, since a pipe has no known end")
    sensors.read_ahead(stop)
    span = range(start or 0, sensors.length if stop is None else stop)
    if not span.start < span.stop <= sensors.length:
        raise InputError(
            f"noise must run forwards within the {sensors.length:,} samples there are; got "
            f"{span.start:,} to {span.stop:,}"
        )
    return span


def _memory(track: float | None, samples: int) -> float | None:
    if track is not None and checks.whole("track", track, 1, _MOST) < MIN_MEMORY * samples:
        raise InputError(
            f"track must be at least {MIN_MEMORY} windows, {MIN_MEMORY * samples:,} samples; "
            f"got {track:g}"
        )
    return None if track is None else track / samples


def _noise_notes(
    noise: noises.Noise, degrees: float | Floats, span: range | None, sensors: Sensors
) -> list[str]:
    low, high = np.min(degrees), np.max(degrees)
    shown = f"{low:.4g}" if low == high else f"{low:.4g} to {high:.4g}"
    if span:
        place = f"samples {span.start:,} to {span.stop:,}."
    else:
        first = f" of the first {sensors.length:,} samples" if sensors.wait else ""
        windows = "pauses" if noise.in_pauses else "quiet windows"
        place = f"the {windows}{first}; --noise names a span that is surely quiet."
    notes = [f"The noise is given {shown} degrees of freedom, from {place}"]
    if noise.law.odd:
        notes.append(_ODD)
    if noise.law.shared:
        notes.append(_SHARED)
    return notes


def detect(
    sources: Source | list[Source],
    samples: int | None = None,
    pfa: float | None = None,
    join: float = 0,
    track: float | None = None,
    band: tuple[float, float] | None = None,
    *,
    min_windows: int = 1,
    format: str | None = None,
    rate: float | None = None,
    iq: bool | None = None,
    channels: ArrayLike | None = None,
    noise: Span | None = None,
    noise_var: ArrayLike | None = None,
    keep_dc: bool = False,
    scenario: Scenario | str | os.PathLike[str] | None = None,
    rule: str | Vote | None = None,
    quantizer: RealQuantizer | dict[str, Any] = None,
    snr_db: ArrayLike | None = None,
    on_burst: Callable[[Row], object] | None = None,
    trace: bool = False,
    threads: int | None = None,
    progress: Progress = False,
) -> Detection:
    """Find the bursts in recordings.

    Args:
        sources: A path, an array or a list of them; each channel is a sensor. "-" is standard
            input, which like any open binary file is read as a pipe.
        samples: N, the samples in a window: 256, unless the scenario says.
        pfa: For one window: 1e-3, unless the scenario says.
        join: Bursts with at most so many samples between them are one.
        track: The noise level follows the quiet windows of about so many past samples.
        band: Only the energy between these offsets from the centre counts, in Hz.
        min_windows: Leave out bursts that are shorter, once joined.
        format, rate: Where the file and its name do not tell. The rate is in samples a second.
        iq: Whether each two real channels are I and Q. By default only those of a stereo sound
            file at over 96 kHz are.
        channels: Those to use, counted from 0 over all the sources. By default, all.
        noise: (start, stop) of samples that are surely quiet. By default they are searched for.
        noise_var: In place of that, each sensor's power of white noise (linear).
        keep_dc: Do not remove the DC offset.
        scenario: Gives the sensors, the quantizer and the rule, and without `noise` the noise.
        rule, snr_db: As for `Detector` and `Network`. By default the rule is "linear-weighted".
            "best-vote" is the vote of the best k.
        quantizer: As for `Detector`. Or the keys of a scenario's [quantizer] table, such as
            {"local_pfa": 0.01}, for edges that are set by the noise once it is measured.
        on_burst: Is called with each burst's row as soon as it has ended.
        trace: Keep what `Detection.plot` needs.

    >>> x = np.random.default_rng(1).normal(size=100_000)
    >>> x[25_600:51_200] *= 2
    >>> found = detect(x, pfa=1e-6)
    >>> found.bursts["start"], found.bursts["end"]
    (array([25600]), array([51200]))
    """
    if noise is not None and noise_var is not None:
        raise InputError("give --noise or --noise-var, not both")
    if on_burst is not None and not callable(on_burst):
        raise InputError(f"on_burst must be a function; got {checks.show(on_burst)}")
    if scenario is not None and not isinstance(scenario, Scenario):
        scenario = load_scenario(scenario)
    rule = _setting(scenario, "rule", rule, DEFAULT_RULE)
    pfa = checks.probability("pfa", _setting(scenario, "pfa", pfa, DEFAULT_PFA))
    if samples is None:
        samples = scenario.network.samples if scenario else DEFAULT_SAMPLES
    chosen: Any = quantizer
    if scenario and quantizer is None:
        chosen = scenario.settings.get("quantizer", scenario.quantizer)
    gap, workers = checks.whole("join", join, 0, _MOST), thread_count(threads)
    shortest = checks.whole("min_windows", min_windows, 1, _MOST)

    with ExitStack() as closing:
        recordings = open_recordings(sources, format, iq, closing)
        sensors = Sensors(recordings, samples, rate, band, channels)
        net = _network(scenario, sensors, noise_var=noise_var, snr_db=snr_db)
        memory, span = _memory(track, sensors.samples), _span(noise, sensors)
        formats_fit, degrees = sensors.check_formats(), None
        if span is None and (scenario or noise_var is not None):
            sensors.survey(range(sensors.length), keep_dc)
            found = noises.known(sensors, net, pfa, memory)
            if memory:
                net, degrees = found.law.applied_to(net)
            elif sensors.band:
                net, degrees = net.replace(noise_var=found.law.means / net.samples), sensors.white
            notes = ["The noise is taken to be white."]
        else:
            found = noises.measured(sensors, span, keep_dc, pfa, memory, formats_fit)
            net, degrees = found.law.applied_to(net)
            notes = _noise_notes(found, degrees, span, sensors)
        if isinstance(chosen, dict):
            chosen = make_quantizer(chosen, net if degrees is None else with_degrees(net, degrees))
        detector = fitted_detector(net, rule, chosen, degrees, found.law)
        store = Store(sensors.rate)
        breaks = [sample for about in sensors.abouts for sample in about.breaks]
        joiner = Joiner(store, sensors.samples, gap, shortest, breaks, on_burst)
        scan = Scan(sensors, detector, found, joiner, trace)
        shown = False if sensors.wait else progress
        with reporter(shown, sensors.length // sensors.samples, "detect") as advance:
            scan.run(workers, advance)
    return Detection(
        Bursts(store.columns, store),
        detector,
        scan.windows,
        joiner.windows,
        scan.gaps.skipped,
        sensors.rate,
        sensors.abouts[0].frequency,
        sensors.band.edges if sensors.band else None,
        (*notes, *sensors.notes),
        (*sensors.abouts, *sensors.unused),
        scan.overview.trace() if trace else None,
    )
