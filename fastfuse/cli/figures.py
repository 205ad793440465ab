"""`fastfuse figures`."""

import itertools
from pathlib import Path
from typing import Annotated

from typer import Option

from fastfuse.cli import options
from fastfuse.cli.output import need
from fastfuse.io.files import make_folder
from fastfuse.io.results import PICTURES, write_rows
from fastfuse.model import checks
from fastfuse.paper.experiments import Experiments


def figures(
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write to.")] = Path("figures"),
    kind: Annotated[str, Option("--format", help="png, svg or pdf.")] = "png",
    seed: Annotated[int, Option(help="Of the random network, and of the trials.")] = 1,
    trials: Annotated[float, Option(help="For each true value.")] = 4e5,
    threads: options.Threads = None,
) -> None:
    checks.choice("format", kind, [suffix[1:] for suffix in PICTURES])
    need("matplotlib", "plot", "figures")
    from fastfuse.paper.drawing import draw_allocation, draw_curves

    make_folder(out)
    experiments = Experiments(seed, trials, threads)
    for number, figure in enumerate(
        itertools.chain(experiments.curves(), [experiments.allocation()]), 1
    ):
        path = out / f"figure{number}.{kind}"
        write_rows(path.with_suffix(".csv"), figure.rows, {})
        (draw_curves if figure.line else draw_allocation)(path, number, figure)
        print(f"{path}: {figure.title}")
