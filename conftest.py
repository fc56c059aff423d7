"""What the tests and the docstrings' examples share."""

import os

import numba
import pytest
from threadpoolctl import threadpool_limits

import rodentspm
from rodentspm.cli.process import keep_freed_memory

# Tests that run side by side have a core each. Two threads stay allowed, so that a test can ask for them.
if "PYTEST_XDIST_WORKER" in os.environ:
    numba.set_num_threads(1)
    threadpool_limits(1, "blas")

keep_freed_memory()

# The public examples that need no registration and no report. The others take seconds each.
_QUICK_EXAMPLES = ("load_atlas", "load_template", "compare_labels", "convert", "read_batch", "workers")


def pytest_collection_modifyitems(items):
    """Mark the examples of the public functions as slow, since a docstring cannot carry a mark."""
    slow_examples = set(rodentspm.__all__) - set(_QUICK_EXAMPLES)
    for item in items:
        if isinstance(item, pytest.DoctestItem) and slow_examples & set(item.name.split(".")[-2:]):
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
