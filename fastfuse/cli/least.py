"""`fastfuse least`."""

from typing import Annotated, Any

from typer import Argument, Option

import fastfuse as ff
from fastfuse.cli import comparison, options
from fastfuse.cli.output import Output, cell
from fastfuse.io.results import result_rows
from fastfuse.model import checks
from fastfuse.model.description import describe
from fastfuse.model.performance import Request


def least(
    what: Annotated[str, Argument(metavar="snr|samples", help="What to find.")],
    scenario_file: options.File,
    pd: Annotated[float, Option(help="The detection probability to reach.")],
    pfa: options.Pfa = None,
    rule: options.Rule = None,
    follow_range: options.FollowRange = None,
    threads: options.Threads = None,
    samples: options.Samples = None,
    snr_db: options.SnrDb = None,
    model: options.Model = None,
    bits: options.Bits = None,
    half_range: options.HalfRange = None,
    low: options.Low = None,
    json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Find the least mean SNR, or the least N, that reaches a Pd."""
    checks.choice("quantity", what, ["snr", "samples"])
    scenario = options.open_scenario(
        scenario_file, samples, snr_db, model=model, bits=bits, half_range=half_range, low=low
    )
    output = Output(json, out, None, scenario.sources)
    detector: dict[str, Any] = {"rule": "optimal"} | options.detector(scenario, rule=rule, pfa=pfa)
    detector |= {"quantizer": scenario.quantizer, "pd": pd, "threads": threads}
    if what == "snr":
        found = ff.least_snr(scenario.network, **detector)
    else:
        found = ff.least_samples(
            scenario.network, follow_range=follow_range is not False, **detector
        )
    point = {"rule": detector["rule"], "snr_db": found.snr_db, "samples": found.samples}
    rows = result_rows(point, Request.of(detector.get("pfa"), None), found.performance)
    columns = {
        "rule": cell("rule", "s"),
        "mean SNR (dB)": cell("snr_db", ".3f"),
        "N": cell("samples", ","),
    }
    tables = describe(found.network, found.quantizer)
    title = f"The least {'mean SNR' if what == 'snr' else 'N'} for Pd {pd:g}"
    output.emit(title, columns | comparison.rate_columns(rows), rows, scenario=tables)
