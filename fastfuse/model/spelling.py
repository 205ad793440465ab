"""Fading and noise in a word, as flags and a sweep's columns have them: `rice:3+shadowing:6`."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fastfuse.model import checks
from fastfuse.model.checks import InputError

Table = dict[str, Any]
Arguments = Mapping[str, Sequence[str]]  # of each model

_SWITCHES = ("shared", "worst_case")
_NAMED = ("positions", "source", "kwds", "digest", *_SWITCHES)  # never given by their place
# A colon parts the words, except before the name of a variable, as in `ensemble:gains.mat:H`.
_COLON = re.compile(r"(?<!\.mat):|:(?![a-z][\w.]*(?::|$))", re.IGNORECASE)
_LONGEST = 3  # entries of a list that is spelled out


def _value(text: str) -> Any:
    try:
        numbers = [float(part) for part in text.split("/")]
    except ValueError:
        return {"true": True, "false": False}.get(text.lower(), text)
    return numbers if len(numbers) > 1 else numbers[0]


def _factor(what: str, models: Arguments, text: str) -> Table:
    model, *words = (word.strip() for word in _COLON.split(text))
    model = checks.choice(f"{what} model", model.lower().replace("_", "-"), models)
    table: Table = {"model": model}
    for word in words:
        name, equals, value = word.partition("=")
        name = name.replace("-", "_")
        free = [key for key in models[model] if key not in (*table, *_NAMED)]
        if equals or name in _SWITCHES:
            table[name] = _value(value) if equals else True
        elif free:
            table[free[0]] = _value(word)
        else:
            raise InputError(
                f"{what} has {word!r} too many in {text!r}; {model} takes: "
                f"{', '.join(models[model])}"
            )
    return table


def parsed(what: str, models: Arguments, given: Any) -> list[Table]:
    """A table for each factor of a word, a table, or a list of those. "none" has no factor."""
    if isinstance(given, list | tuple):
        return [table for item in given for table in parsed(what, models, item)]
    if isinstance(given, dict):
        checks.choice(f"{what} model", given.get("model"), models)
        return [dict(given)]
    if not isinstance(given, str):
        hint = ". The noise power is noise_var" * (what == "noise")
        raise InputError(f"{what} must be a name or a table; got {checks.show(given)}{hint}")
    factors = re.split(r"[+,](?=\s*[A-Za-z])", given)
    return [_factor(what, models, text) for text in factors if text.strip().lower() != "none"]


def _word(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, dict):
        return "/".join(f"{key}/{_word(item)}" for key, item in value.items())
    numbers = np.asarray(value, "<f8")
    if numbers.ndim > 1 or numbers.size > _LONGEST:
        return "#" + hashlib.sha256(numbers.tobytes()).hexdigest()[:12]
    return "/".join(repr(number).removesuffix(".0") for number in numbers.ravel().tolist())


def long_lists(table: Table) -> Table:
    """The values of a factor's table that are spelled as digests, by those digests."""
    words = {_word(value): value for value in table.values()}
    return {word: value for word, value in words.items() if word.startswith("#")}


def keywords_of(word: str) -> Table:
    """The inverse of the spelling of a table of numbers, such as `loc/1/scale/2`."""
    parts = word.split("/")
    return dict(zip(parts[::2], map(_value, parts[1::2]), strict=False))


def spelled(models: Arguments, tables: list[Table]) -> str:
    """The inverse of `parsed`, but that a digest stands for a long list."""

    def factor(table: Table) -> str:
        words = [table["model"]]
        for key in models[table["model"]]:
            if key in _SWITCHES:
                words += [key.replace("_", "-")] * bool(table.get(key))
            elif word := _word(table.get(key, "")):
                words.append(f"{key}={word}" if key in _NAMED else word)
        return ":".join(words)

    return "+".join(map(factor, tables)) or "none"
