"""`fastfuse least`."""

from typing import Annotated

from typer import Argument, Option

import fastfuse as ff
from fastfuse.cli import comparison, options
from fastfuse.cli.groups import NetworkFlags, QuantizerFlags, grouped
from fastfuse.cli.output import Output, cell
from fastfuse.cli.rules import rules_named, usual_rule
from fastfuse.io.progress import waiting
from fastfuse.model import checks
from fastfuse.model.criteria import criterion_of
from fastfuse.model.description import describe
from fastfuse.runs.rows import detector_rows


@grouped
def least(
    what: Annotated[str, Argument(metavar="snr|samples", help="What to find.")],
    scenario_file: options.OptionalFile = None,
    *,
    pd: Annotated[float, Option(help="The detection probability to reach.")],
    pfa: options.Pfa = None,
    rule: options.Rule = None,
    randomize: options.Randomize = None,
    assumed: options.Assumed = None,
    follow_range: options.FollowRange = None,
    threads: options.Threads = None,
    network: NetworkFlags,
    quantizer: QuantizerFlags,
    json: options.Json = False,
    out: options.Out = None,
) -> None:
    checks.choice("quantity", what, ["snr", "samples"])
    scenario = options.scenario_of(scenario_file, network, quantizer, assumed)
    output = Output(json, out, None, scenario.sources)
    detector = options.detector(scenario, rule=rule, pfa=pfa, randomize=randomize)
    named = [detector.get("rule", usual_rule(scenario, bool(scenario_file)))]
    (detector["rule"],) = rules_named(scenario, named, None, best=False)
    detector |= options.given(
        quantizer=scenario.quantizer, assumed=scenario.assumed, threads=threads
    )
    with waiting(f"The least {what}"):
        if what == "snr":
            if follow_range is not None:
                checks.warn("--follow-range and --fixed-range are ignored, since N stays")
            found = ff.least_snr(scenario.network, pd=pd, **detector)
        else:
            follow = follow_range is not False
            found = ff.least_samples(scenario.network, pd=pd, follow_range=follow, **detector)
    point = {"rule": detector["rule"], "snr_db": found.snr_db, "samples": found.samples}
    criterion = criterion_of(detector.get("pfa"), None, detector.get("randomize", False))
    believed = scenario.assumed and scenario.assumed.replace(samples=found.samples)
    rows = detector_rows(point, criterion, found.performance, found.network, believed)
    notes = comparison.vote_notes(rows, False)
    if "quantizer" in scenario.settings:
        notes.append("The edges are worked out once, for the scenario's own N and SNR.")
    columns = {
        "rule": cell("rule", "s"),
        "mean SNR (dB)": cell("snr_db", ".3f"),
        "N": cell("samples", ","),
    }
    tables = describe(found.network, found.quantizer, believed)
    title = f"The least {'mean SNR' if what == 'snr' else 'N'} for Pd {pd:g}"
    output.emit(title, columns | comparison.rate_columns(rows), rows, notes, scenario=tables)
