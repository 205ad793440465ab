"""The public interface as plain data, to hold against what a release promised."""

import inspect

import typer.main

import fastfuse as ff
from fastfuse.cli.main import app


def parameters(function):
    """[name, kind, default] of each argument."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def signatures():
    found = {}
    for name in ff.__all__:
        thing = getattr(ff, name)
        if inspect.isclass(thing) and issubclass(thing, BaseException):
            found[name] = []
        elif inspect.isclass(thing):
            found[name] = parameters(thing)
            for key, member in inspect.getmembers(thing, lambda m: m is not None):
                if key[0] != "_" and (callable(member) or isinstance(member, property)):
                    found[f"{name}.{key}"] = parameters(member) if callable(member) else []
        else:
            found[name] = parameters(thing) if callable(thing) else []
    return found


def flags():
    """Each command's flags, and whether each takes a value."""
    return {
        name: {
            flag: not getattr(p, "is_flag", False)
            for p in command.params
            for flag in (*p.opts, *p.secondary_opts)
            if flag[0] == "-"
        }
        for name, command in typer.main.get_command(app).commands.items()
    }
