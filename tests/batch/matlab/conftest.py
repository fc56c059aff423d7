import pytest

from rodentspm.batch.context import Context
from rodentspm.batch.matlab.interpreter import Interpreter
from rodentspm.batch.scripts.real_run import RealRun
from rodentspm.batch.scripts.trial import Trial


@pytest.fixture
def interpret(tmp_path):
    """Run a script in the test's folder, or with `trial` only try it out, and give its variables."""

    def run(text, *, trial=False, overwrite=False):
        context = Context.for_run(tmp_path, {}, files_needed=True)
        context.overwrite = overwrite
        host = Trial(context) if trial else RealRun(context, Trial(context))
        return Interpreter(host, tmp_path / "job.m", text, "job.m").run({})

    return run
