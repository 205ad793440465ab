"""The `fastfuse` program. It imports a command only to run it, so that help comes at once."""

from functools import cached_property
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from fastfuse import __version__
from fastfuse.cli.terminal import spell_out_symbols

# Each command is the function of that name in the module of that name. Its help stands here, so
# that listing the commands imports none of them.
COMMANDS = {
    "simulate": "Measure the rules' true performance, beside the paper's prediction.",
    "analyze": "Compute the rules' true performance without simulating, down to any Pfa.",
    "least": "Find the least mean SNR, or the least N, that reaches a Pd.",
    "allocate": "Share a power budget by the paper's model, with a proof, and show the true Pd.",
    "design": "Choose bits, powers, edges and the threshold for the best true Pd, with a proof.",
    "sweep": "Evaluate every combination of the values given.",
    "coverage": "Map one detector's true Pd over the places that the source may be in.",
    "merge": "Add up the parts of a sharded run, and show what the whole run would have.",
    "detect": "Find the bursts in recordings.",
    "figures": "Draw the paper's six figures beside the true performance, and write their data.",
    "example": "Write out example scenarios, and programs that use and extend fastfuse.",
    "info": "Show the instruction set, threads and versions in use.",
}


def _without_types_on_switches(parameters: list[Any]) -> list[Any]:
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class _Command(TyperCommand):
    """Takes its flags from its module once they are asked for."""

    def __init__(self, name: str) -> None:
        self._module = f"fastfuse.cli.{name}"
        super().__init__(name, help=COMMANDS[name], rich_markup_mode="rich")
        del self.params

    @cached_property
    def _loaded(self) -> Any:
        alone = typer.Typer(add_completion=False)
        alone.command()(getattr(import_module(self._module), str(self.name)))
        return typer.main.get_command(alone)

    def __getattr__(self, name: str) -> Any:
        if name != "params":
            raise AttributeError(name)
        return self._loaded.params

    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types_on_switches(super().get_params(ctx))

    def invoke(self, ctx: Any) -> None:
        from fastfuse.cli.messages import one_line_messages

        typed = [p for p in self.params if ctx.get_parameter_source(p.name).name == "COMMANDLINE"]
        with one_line_messages({str(p.name): p.opts[0] for p in typed if p.opts[0][0] == "-"}):
            self._loaded.invoke(ctx)


class _Program(TyperGroup):
    def __init__(self, **settings: Any) -> None:
        settings["commands"] = {name: _Command(name) for name in COMMANDS}
        super().__init__(**settings)

    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types_on_switches(super().get_params(ctx))


app = typer.Typer(
    cls=_Program, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"fastfuse {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Fast, true detection performance of quantized sensor fusion."""


def main() -> None:
    """Run the program."""
    spell_out_symbols()
    app(prog_name="fastfuse")
