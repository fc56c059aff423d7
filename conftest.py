"""What the tests and the docstrings' examples share."""

import os

import numba
import pytest
from threadpoolctl import threadpool_limits

from rodentspm.cli.process import keep_freed_memory

# Tests that run side by side have a core each. Two threads stay allowed, so that a test can ask for them.
if "PYTEST_XDIST_WORKER" in os.environ:
    numba.set_num_threads(1)
    threadpool_limits(1, "blas")

keep_freed_memory()

# The examples that register scans or draw pictures take seconds each.
_SLOW_EXAMPLES = (
    "rodentspm.analysis.",
    "rodentspm.atlas_tools.",
    "rodentspm.film.",
    "rodentspm.labelling.",
    "rodentspm.spatial.segment.",
    "rodentspm.template_tools.",
)


def pytest_collection_modifyitems(items):
    """Mark the slow examples, since a docstring cannot carry a mark."""
    for item in items:
        if isinstance(item, pytest.DoctestItem) and item.name.startswith(_SLOW_EXAMPLES):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True)
def example_in_an_empty_folder(request):
    """Each example may write files and install atlases, and leaves none behind."""
    if isinstance(request.node, pytest.DoctestItem):
        folder, patch = request.getfixturevalue("tmp_path"), request.getfixturevalue("monkeypatch")
        patch.chdir(folder)
        patch.setenv("RODENTSPM_HOME", str(folder / "home"))


@pytest.fixture(scope="module", autouse=True)
def coarse_pictures(request):
    """Reports are drawn coarsely, which is quick, except where their pictures are what is tested."""
    with pytest.MonkeyPatch.context() as patch:
        if request.path.parent.name != "reporting":
            patch.setattr("rodentspm.reporting.backdrop._VOXELS_ACROSS", 80)
            patch.setattr("rodentspm.reporting.report._DPI", 50)
        yield
