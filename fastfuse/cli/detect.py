"""`fastfuse detect`."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from fastfuse.cli import bursts, options, stdin
from fastfuse.cli.groups import QuantizerFlags, grouped
from fastfuse.cli.output import Output
from fastfuse.io.scenario import Scenario, load_scenario
from fastfuse.model.checks import InputError
from fastfuse.model.network import Network
from fastfuse.model.voting import BEST_VOTE
from fastfuse.recordings import api
from fastfuse.recordings.annotations import existing_metadata
from fastfuse.recordings.calibration import DEFAULT_RULE
from fastfuse.recordings.detector import DEFAULT_PFA
from fastfuse.recordings.result import SAVED_AS
from fastfuse.recordings.sigmf import META


def _flag(*names: str, panel: str, text: str, metavar: str | None = None) -> Any:
    return Option(*names, help=text, metavar=metavar, rich_help_panel=panel)


def _pair(flag: str, text: str | None, form: str) -> Any:
    """Two numbers around a colon, of which either may be left out."""
    if text is None:
        return None
    try:
        first, second = (float(word) if word.strip() else None for word in text.split(":"))
    except ValueError:
        raise InputError(f"{flag} must be {form}; got {text!r}") from None
    return first, second


@grouped
def detect(
    paths: Annotated[
        list[Path],
        Argument(metavar="RECORDING...", help="A channel to a sensor; - is standard input."),
    ],
    *,
    samples: Annotated[
        float | None, Option(metavar="N", help=f"In a window. By default, {api.DEFAULT_SAMPLES}.")
    ] = None,
    pfa: Annotated[float | None, Option(help=f"For a window. By default, {DEFAULT_PFA}.")] = None,
    join: Annotated[float, Option(metavar="S", help="Join bursts at most S samples apart.")] = 0,
    min_windows: Annotated[int, Option(help="Leave out shorter bursts.")] = 1,
    band: Annotated[
        str | None, Option(metavar="LOW:HIGH", help="Only this band, in Hz from the centre.")
    ] = None,
    rule: Annotated[
        str | None, Option(help=f"Any rule or vote, or {BEST_VOTE}. By default, {DEFAULT_RULE}.")
    ] = None,
    threads: options.Threads = None,
    kind: Annotated[
        str | None,
        _flag("--format", panel="Recording", text="Such as cu8, cs16, cf32, rs16 or wav."),
    ] = None,
    rate: Annotated[float | None, _flag(panel="Recording", text="Samples a second.")] = None,
    iq: Annotated[
        bool | None,
        _flag("--iq/--no-iq", panel="Recording", text="Two channels are I and Q, or two sensors."),
    ] = None,
    channels: Annotated[
        list[str] | None,
        _flag(panel="Recording", text="Only these, from 0 over all recordings.", metavar="C,..."),
    ] = None,
    noise: Annotated[
        str | None,
        _flag(panel="Noise", text="Quiet samples to calibrate on.", metavar="START:STOP"),
    ] = None,
    noise_var: Annotated[
        list[str] | None, _flag(panel="Noise", text="Known powers of white noise.", metavar="V,...")
    ] = None,
    track: Annotated[
        float | None, _flag(panel="Noise", text="Follow its level over S samples.", metavar="S")
    ] = None,
    keep_dc: Annotated[
        bool, _flag("--keep-dc", panel="Noise", text="Do not remove the DC offset.")
    ] = False,
    scenario_file: Annotated[
        Path | None, _flag("--scenario", panel="Scenario", text="Sensors, quantizer and rule.")
    ] = None,
    snr_db: options.SnrDb = None,
    quantizer: QuantizerFlags,
    json: options.Json = False,
    out: Annotated[
        Path | None, _flag(panel="Output", text="Write a .csv or .json, or add to a .sigmf-meta.")
    ] = None,
    plot: options.Plot = None,
) -> None:
    scenario = load_scenario(scenario_file) if scenario_file else None
    inputs = [path for path in paths if path.suffix.lower() != META]  # metadata is added to
    Output(json, out, plot, [*inputs, *(scenario.sources if scenario else ())], SAVED_AS)
    if out and out.suffix.lower() == META:
        existing_metadata(out)
    keys = options.quantizer_keys(scenario or Scenario(Network(1)), **vars(quantizer))
    variances = options.numbers("noise_var", noise_var)
    piped = Path("-") in paths
    live = bursts.Live(json) if piped or any(path.is_fifo() for path in paths) else None
    with ExitStack() as closing:
        pipe: Any = closing.enter_context(stdin.until_interrupted()) if piped else None
        found = api.detect(
            [pipe if path == Path("-") else path for path in paths],
            samples,  # type: ignore[arg-type]  # 1e3 is whole
            pfa,
            join,
            track,
            _pair("--band", band, "LOW:HIGH, in Hz"),
            min_windows=min_windows,
            format=kind,
            rate=rate,
            iq=iq,
            channels=options.numbers("channels", channels),
            noise=_pair("--noise", noise, "START:STOP, in samples"),
            noise_var=variances[0] if variances and len(variances) == 1 else variances,
            keep_dc=keep_dc,
            scenario=scenario,
            rule=rule,
            quantizer=keys,
            snr_db=snr_db,
            on_burst=live.add if live else None,
            trace=plot is not None,
            threads=threads,
            progress=sys.stderr.isatty(),
        )
    # These run from the last to the first, and a failure of one does not cost the others.
    with ExitStack() as steps:
        steps.callback(lambda: live.finish(found) if live else bursts.show(found, json))
        if plot:
            steps.callback(found.plot, plot)
        if out:
            steps.callback(found.save, out)
    if pipe and pipe.stopped:
        raise KeyboardInterrupt
