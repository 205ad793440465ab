"""`fastfuse merge`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from fastfuse.cli import options, simulate, sweep
from fastfuse.cli.output import Output
from fastfuse.io.quantizers import make_quantizer
from fastfuse.io.scenario import Scenario
from fastfuse.model.description import stored_network
from fastfuse.runs.merge import merge as merge_parts
from fastfuse.runs.points import Points


def merge(
    parts: Annotated[
        list[Path], Argument(metavar="PART...", help="Every part, or one checkpoint.")
    ],
    json: options.Json = False,
    out: options.Out = None,
    plot: options.Plot = None,
) -> None:
    output = Output(json, out, plot, parts)
    header, outcomes = merge_parts(parts)
    tables = {k: table for k, table in header.scenario.items() if k not in ("sweep", "digests")}
    net = stored_network(tables["network"])
    assumed = stored_network(tables["assumed"]) if "assumed" in tables else None
    if header.command == "sweep":
        sweep.show(output, tables, Points(net, assumed=assumed, digests=header.digests), outcomes)
    else:
        quantizer = make_quantizer(tables.get("quantizer", {}))
        simulate.show(output, Scenario(net, quantizer, assumed=assumed), outcomes)
