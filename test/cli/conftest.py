from typing import NamedTuple

import pytest

from fuses_ros.cli import main

from ..conftest import program

FUSES = program("fuses")


class Run(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def fuses(capsys, tmp_path, monkeypatch, _starter):
    """Runs a command in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        capsys.readouterr()
        try:
            found = main([str(argument) for argument in arguments])
        except SystemExit as exit:
            found = exit.code
        done = Run(found, *capsys.readouterr())
        assert done.status == status, done
        return done

    return run
