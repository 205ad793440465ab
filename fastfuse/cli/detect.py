"""`fastfuse detect`."""

import re
import sys
from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from fastfuse.cli import bursts, options
from fastfuse.cli.output import Output
from fastfuse.detection.bursts import Bursts
from fastfuse.detection.calibration import DEFAULT_RULE
from fastfuse.detection.detector import DEFAULT_PFA, Detector
from fastfuse.detection.scanning import Sensors, calibrated, scan
from fastfuse.io.files import same_file
from fastfuse.io.formats import FORMATS, open_recording
from fastfuse.io.progress import reporter
from fastfuse.io.results import SUFFIXES
from fastfuse.io.scenario import Scenario, load_scenario
from fastfuse.kernels.machine import thread_count
from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.model.network import Network

_NOISE = "Noise"


def _span(text: str, length: int) -> range:
    if not (match := re.fullmatch(r"(\d{0,18}):(\d{0,18})", text.replace("_", "").strip())):
        raise InputError(f"--noise must be START:STOP, in samples; got {text!r}")
    span = range(int(match[1] or 0), int(match[2] or length))
    if not span.start < span.stop <= length:
        raise InputError(
            f"--noise {text} must run forwards within the {length:,} samples there are"
        )
    return span


def _network(scenario: Scenario | None, sensors: Sensors, **flags: Any) -> Network:
    net = scenario.network if scenario else Network(1, sensors=sensors.count)
    if net.sensors != sensors.count:
        raise InputError(
            f"the scenario has {net.sensors} sensors, and the recordings {sensors.count}"
        )
    if scenario and net.complex_samples != sensors.is_complex:
        wanted = str(sensors.is_complex).lower()
        raise InputError(f"the recordings need complex_samples = {wanted} in the scenario")
    values = {name: v[0] if len(v) == 1 else v for name, v in options.given(**flags).items()}
    return net.replace(samples=sensors.samples, complex_samples=sensors.is_complex, **values)


def detect(
    paths: Annotated[list[Path], Argument(metavar="RECORDING...", help="A channel to a sensor.")],
    samples: Annotated[float | None, Option(metavar="N", help="Samples in a window.")] = None,
    pfa: Annotated[float | None, Option(help=f"For a window. By default, {DEFAULT_PFA}.")] = None,
    rule: Annotated[str | None, Option(help=f"By default, {DEFAULT_RULE}.")] = None,
    kind: Annotated[str | None, Option("--format", help=f"One of: {', '.join(FORMATS)}.")] = None,
    rate: Annotated[float | None, Option(help="Samples a second, to show times.")] = None,
    min_windows: Annotated[int, Option(help="Leave out shorter bursts.")] = 1,
    threads: options.Threads = None,
    noise: Annotated[
        str | None,
        Option(metavar="START:STOP", help="Quiet samples to calibrate on.", rich_help_panel=_NOISE),
    ] = None,
    noise_var: Annotated[
        list[str] | None,
        Option(metavar="V,...", help="Known powers of white noise.", rich_help_panel=_NOISE),
    ] = None,
    keep_dc: Annotated[
        bool, Option("--keep-dc", help="Do not remove the DC offset.", rich_help_panel=_NOISE)
    ] = False,
    scenario_file: Annotated[
        Path | None,
        Option("--scenario", help="Sensors, quantizer and rule.", rich_help_panel="Scenario"),
    ] = None,
    snr_db: options.SnrDb = None,
    bits: options.Bits = None,
    half_range: options.HalfRange = None,
    low: options.Low = None,
    json: options.Json = False,
    out: Annotated[
        Path | None,
        Option(help="Write a .csv, .json or .sigmf-meta file.", rich_help_panel="Output"),
    ] = None,
    plot: options.Plot = None,
) -> None:
    """Find the bursts in recordings."""
    loaded = load_scenario(scenario_file) if scenario_file else None
    if samples is None and loaded is None:
        raise InputError("give --samples, the number of samples in a window")
    if noise and noise_var:
        raise InputError("give --noise or --noise-var, not both")
    recordings = [open_recording(path, kind) for path in paths]
    for index, each in enumerate(recordings):
        if any(same_file(each.path, other.path) for other in recordings[:index]):
            raise InputError(f"{each.path} is given twice, and would count as two sensors")
    inputs = [source for each in recordings for source in each.sources]
    inputs += loaded.sources if loaded else ()
    output = Output(json, out, plot, inputs, [*SUFFIXES, ".sigmf-meta"])
    sensors = Sensors(
        recordings, loaded.network.samples if samples is None and loaded else samples or 0, rate
    )
    variances = options.numbers("noise_var", noise_var)
    net = _network(
        loaded, sensors, noise_var=variances, snr_db=None if snr_db is None else [snr_db]
    )
    scenario = options.with_quantizer(
        loaded or Scenario(net), bits=bits, half_range=half_range, low=low
    )
    settings: dict[str, Any] = {
        "rule": DEFAULT_RULE,
        "quantizer": scenario.quantizer,
        "pfa": DEFAULT_PFA,
    }
    settings |= options.detector(scenario, rule=rule, pfa=pfa)
    span, workers = _span(noise, sensors.length) if noise else None, thread_count(threads)
    shortest = checks.whole("min_windows", min_windows, 1, 2**62)

    if not keep_dc:
        sensors.remove_dc(span or range(sensors.length))
    if span is None and (loaded or variances):
        detector, source = Detector(net, **settings), "The noise is taken to be white."
    else:
        detector = calibrated(sensors, span, net, **settings)
        source = f"The noise has {detector.degrees:.3g} degrees of freedom, measured on " + (
            f"samples {span.start:,} to {span.stop:,}."
            if span
            else "the quieter windows; --noise names a span that is surely quiet."
        )
    with closing(Bursts(shortest)) as store:
        with reporter(sys.stderr.isatty(), sensors.length // sensors.samples, "detect") as advance:
            found = scan(sensors, detector, store, workers, plot is not None, advance)
        bursts.report(output, found, sensors, detector, source)
