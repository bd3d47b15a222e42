"""Help, warnings and failures, as the person at the terminal sees them."""

import dataclasses
import json
import logging
import subprocess
import sys

import pandas as pd
import pytest
from click.testing import CliRunner

import xinterp as xi
from xinterp.cli import methods
from xinterp.cli.main import COMMANDS, main

SQUARE = "grid square.csv z.tif -r 10 -m idw"


def test_help_imports_no_library():
    command = [sys.executable, "-X", "importtime", "-m", "xinterp", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert all(name in result.stdout for name in COMMANDS)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"numpy", "numba", "xarray", "rich"}


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_has_help(run, name):
    """The manual's page of commands is made from it."""
    shown = run(f"{name} --help").stdout
    for option in main.get_command(None, name).params:
        if option.param_type_name == "option":
            spelled = max(option.opts, key=len)
            assert option.help
            assert spelled in shown


def test_version_and_an_unknown_command(run, refuse):
    assert xi.__version__ in run("--version").stdout
    refuse("gird a b", "Did you mean 'grid'")


def test_a_new_method_s_parameter_becomes_an_option(monkeypatch):
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Tense(xi.IDW):
        _name = "tense"
        spring_tension: float = 0.0

    monkeypatch.setattr(methods, "METHOD_TYPES", (Tense,))
    monkeypatch.setitem(methods.METHODS, "tense", Tense)
    monkeypatch.setitem(methods.METHOD_NAMES, Tense, "tense")
    assert ["--spring-tension"] in [option.opts for option in methods.method_options()]
    built = methods.build_method({"method": "tense", "spring_tension": "0.5"})
    assert built == Tense(spring_tension=0.5)


def test_a_warning_is_one_line_shown_once(run, folder):
    with (folder / "square.csv").open("a") as file:
        file.write("0,0,3\n")
    result = run(f"{SQUARE} --json")
    (warning,) = json.loads(result.stdout)["warnings"]
    assert result.stderr.count("Warning: ") == 1
    assert f"Warning: {warning}\n" in result.stderr
    assert run(f"{SQUARE} -q --overwrite").stderr == f"Warning: {warning}\n"


def test_a_column_s_name_stays_text(run, refuse):
    name = "[red]z[/b] :smile: \x1b]0;title\x07"
    pd.read_csv("square.csv").rename(columns={"z": name}).to_parquet("odd.parquet")
    line = "grid odd.parquet z.tif -r 10 -m idw"
    shown = "[red]z[/b] :smile: \\x1b]0;title\\x07"
    refuse(f"{line} -v other", shown)
    assert shown in run(line).stderr


def test_a_terminal_gets_a_progress_bar(run, monkeypatch):
    assert "Gridding" not in run(SQUARE).stderr
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    assert "Gridding" in run(f"{SQUARE} --overwrite").stderr


def test_a_compilation_is_announced(run, monkeypatch):
    write = xi.write

    def compile_then_write(*arguments, **options):
        logging.getLogger("xinterp.kernels").info("Compiling kernels")
        return write(*arguments, **options)

    monkeypatch.setattr(xi, "write", compile_then_write)
    assert run(SQUARE).stderr.count("Compiling kernels\n") == 1
    assert "Compiling" not in run(f"{SQUARE} --overwrite --quiet").stderr


@pytest.mark.parametrize(
    ("error", "code", "message"),
    [
        (KeyboardInterrupt(), 130, "Interrupted"),
        (MemoryError(), 1, "--chunks"),
        (KeyError("oops"), 1, "XINTERP_TRACEBACK"),
    ],
)
def test_no_failure_shows_a_traceback(monkeypatch, error, code, message):
    def fail(*arguments, **options):
        raise error

    monkeypatch.setattr(xi, "write", fail)
    result = CliRunner().invoke(main, SQUARE.split(), catch_exceptions=False)
    assert result.exit_code == code
    assert message in result.stderr
