"""The flags of a long run: trials and seed, a scheduler, a checkpoint, a shard."""

import logging
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from fastfuse.cli.output import Output, need
from fastfuse.io.files import check_target, read_bytes, write_atomically
from fastfuse.model.checks import InputError
from fastfuse.runs.stored import MAX_BYTES
from fastfuse.runs.study import DEFAULT_TRIALS, Outcome, Settings, Study

_PANEL = "Clusters"
_MAX_SHARDS = 10**6
_CLOSE_SECONDS = 2

Trials = Annotated[float | None, Option(help="Per hypothesis. By default, 1e6.")]
Seed = Annotated[int | None, Option(help="Repeats a run. By default, a fresh one.")]
Rtol = Annotated[float | None, Option(help="The relative precision to stop at.")]
Scheduler = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="A Dask scheduler to run on.", rich_help_panel=_PANEL),
]
Checkpoint = Annotated[
    Path | None,
    Option(metavar="FILE", help="Save to, and resume from, this.", rich_help_panel=_PANEL),
]
Shard = Annotated[
    str | None,
    Option(metavar="I/N", help="Run part I of N, from 0, into --out.", rich_help_panel=_PANEL),
]


@contextmanager
def _client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    need("distributed", "cluster", "--scheduler")
    import distributed

    # Dask logs a traceback for each thing that fails with its connection.
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    connect: Any = distributed.Client
    try:
        client = connect(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    try:
        yield client
    finally:
        with suppress(OSError):  # it may be trying to reach a scheduler that is gone
            client.close(timeout=_CLOSE_SECONDS)


class LongRun:
    """Checks the flags on creation, before any work could be lost."""

    def __init__(
        self,
        table: dict[str, Any],
        scheduler: str | None,
        checkpoint: Path | None,
        shard: str | None,
        flags: tuple[bool, Path | None, Path | None],
        inputs: Sequence[Path],
    ) -> None:
        """`table` has the keys of [simulate], and `flags` are --json, --out and --plot."""
        self.scheduler, self.part = scheduler, None
        self.settings = Settings(
            table.get("trials", DEFAULT_TRIALS),
            rng=table.get("seed"),
            rtol=table.get("rtol"),
            threads=table.get("threads"),
            checkpoint=checkpoint,
            progress=sys.stderr.isatty(),
        )
        if checkpoint:
            check_target("--checkpoint", checkpoint, inputs, counts=True)
        if shard is None:
            self.output = Output(*flags, [*inputs, *filter(None, [checkpoint])])
            return
        json, self.part, plot = flags
        index, count = (
            map(int, m.groups()) if (m := re.fullmatch(r"(\d{1,9})/(\d{1,9})", shard)) else (0, 0)
        )
        if not index < count <= _MAX_SHARDS:
            raise InputError(f"--shard must be I/N, with I from 0 to N - 1; got {shard!r}")
        if self.part is None or json or plot:
            raise InputError(
                "--shard needs --out PART; leave --json and --plot to `fastfuse merge`"
            )
        check_target("--out", self.part, inputs, counts=True)
        # A part is its own checkpoint, so a shard that is run again resumes.
        self.settings = replace(
            self.settings, checkpoint=checkpoint or self.part, shard=(index, count)
        )

    def run(self, plan: Callable[[Settings], Study]) -> list[Outcome] | None:
        """The outcomes, or None for a shard, which only writes its part."""
        with _client(self.scheduler) as client:
            study = plan(replace(self.settings, executor=client))
            if self.part and self.part != self.settings.checkpoint:
                study.check_replaces(self.part)
            outcomes = study.run()
        if self.part is None:
            return outcomes
        if self.settings.checkpoint and self.settings.checkpoint != self.part:
            write_atomically(
                self.part, read_bytes(Path(self.settings.checkpoint), MAX_BYTES), counts=True
            )
        print("Part {}/{} is in {}.".format(*self.settings.shard, self.part))
        return None
