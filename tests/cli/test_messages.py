import os
import subprocess
import sys

import pytest

from fastfuse.cli.main import COMMANDS


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_shows_no_type_after_a_switch(cli, command):
    text = cli(*command.split(), "--help").stdout
    assert "--help" in text
    assert "bool" not in text.lower()


def test_a_missing_argument_is_named(cli):
    assert "Missing argument" in cli("merge", code=2).stderr


@pytest.mark.parametrize(
    ("arguments", "start"),
    [
        ("simulate --seed -1", "--seed must be a whole number"),
        ("simulate --half-range -1", "--half-range must be"),
        ("analyze --snr-db 1e9", "--snr-db must be"),
        ("allocate --time-limit -1", "--time-limit must be"),
        ("sweep --samples 0", "at samples=0, rule=optimal: --samples must be"),
    ],
)
def test_an_error_names_the_flag_that_was_typed(cli, example, arguments, start):
    assert cli(*arguments.split(), example, code=2).stderr.startswith(f"error: {start}")


def test_a_warning_names_the_flag_that_was_typed(cli, example):
    result = cli("simulate", example, "--rule", "equal", "--trials", 1e4, "--rtol", 1e-4)
    assert "--rtol 0.0001 was not reached within --trials 10,000" in result.stderr


def test_an_error_in_a_file_names_the_key(cli, tmp_path):
    (tmp_path / "net.toml").write_text("[network]\nnoise_var = 1\nsnr = 1\n[simulate]\nseed = -1")
    assert cli("simulate", tmp_path / "net.toml", code=2).stderr.startswith("error: seed must")


def test_a_terminal_without_greek_gets_it_spelled_out():
    command = [sys.executable, "-m", "fastfuse", "allocate", "--help"]
    text = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "latin-1"})
    assert b"beta." in text
