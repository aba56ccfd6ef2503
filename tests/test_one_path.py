"""Each command and its public function give the same JSON, warnings included, on the same input.

A module in `one_path` has `CASES`, a dictionary from a command line to the call that does the same
in Python. The lines in its `SETUP`, if it has any, make further input files.
"""

import ast
import contextlib
import importlib
import json
import re
import shlex
from pathlib import Path

import pytest

from calibration.cli.main import main
from tests.test_project import SOURCES, users_own_files

MODULES = [
    importlib.import_module(f"tests.one_path.{file.stem}")
    for file in sorted(Path(__file__).with_name("one_path").glob("*.py"))
]


@pytest.fixture(scope="module")
def inputs(tmp_path_factory, obspy_files):
    """The demo's files, and stand-ins for those of a user."""
    folder = tmp_path_factory.mktemp("one_path")
    with contextlib.chdir(folder):
        with pytest.raises(SystemExit):
            main(["demo", "--out", "."])
        users_own_files(obspy_files)
    return folder


@pytest.mark.parametrize("module", MODULES, ids=lambda module: module.__name__.split(".")[-1])
def test_python_gives_what_the_command_does(cli, inputs, monkeypatch, module):
    monkeypatch.chdir(inputs)
    for line in getattr(module, "SETUP", ()):
        assert cli(*shlex.split(line)).status == 0, line
    for line, call in module.CASES.items():
        run, result = cli(*shlex.split(line), "--json"), call()
        assert run.status in (0, 1), (line, run.err)
        assert json.loads(result.to_json()) == json.loads(run.out), line


def test_an_error_carries_each_option_that_it_names():
    """Otherwise a caller in Python would be told to give a flag."""
    lacking = []
    for module, file in SOURCES.items():
        if "cli" in file.parts or file.name == "command.py":
            continue
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "InputError":
                flags = set(re.findall(r"--[a-z][a-z-]+", ast.unparse(node.args[0])))
                if len(flags - {"--json", "--output"}) > len(node.args) - 1:
                    lacking.append((module, node.lineno))
    assert lacking == []
