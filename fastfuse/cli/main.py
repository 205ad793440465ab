"""The `fastfuse` program. It imports a command only to run it, so that help comes at once."""

import ast
from functools import cached_property
from importlib import import_module
from importlib.util import find_spec
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from fastfuse import __version__
from fastfuse._lazy import syntax_of
from fastfuse.cli.terminal import spell_out_symbols

# Each is a function in the module of the same name, and its docstring is its help.
COMMANDS = [
    "simulate",
    "analyze",
    "least",
    "allocate",
    "design",
    "sweep",
    "coverage",
    "merge",
    "detect",
    "figures",
    "example",
    "info",
]


def _without_types_on_switches(parameters: list[Any]) -> list[Any]:
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class _Command(TyperCommand):
    """Takes its help from the source, and its flags from the module once they are asked for."""

    def __init__(self, name: str) -> None:
        self._module = f"fastfuse.cli.{name}"
        source = syntax_of(find_spec(self._module)).body
        function = next(f for f in source if isinstance(f, ast.FunctionDef) and f.name == name)
        super().__init__(name, help=ast.get_docstring(function), rich_markup_mode="rich")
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
