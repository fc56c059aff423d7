import pytest

import rodentspm


@pytest.fixture
def dartel(tmp_path):
    """Run one DARTEL module in the test's folder, and give its outputs."""

    def run(module, **fields):
        return rodentspm.run({"spm": {"tools": {"dartel": {module: fields}}}}, folder=tmp_path)[0].outputs

    return run
