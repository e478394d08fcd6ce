import atexit
import json
import os
import shutil
import tempfile
from dataclasses import dataclass

import pytest

from runoff.cli.main import main

# Prefect reads these when it is imported. The tests leave the developer's own Prefect alone.
os.environ["PREFECT_HOME"] = tempfile.mkdtemp(prefix="runoff-prefect-")
os.environ.pop("PREFECT_API_URL", None)
atexit.register(shutil.rmtree, os.environ["PREFECT_HOME"], ignore_errors=True)


@dataclass
class Finished:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Runs a command in this process, where one temporary Prefect server serves every test."""

    def run(*arguments):
        capsys.readouterr()
        code = main([str(argument) for argument in arguments])
        return Finished(code, *capsys.readouterr())

    return run
