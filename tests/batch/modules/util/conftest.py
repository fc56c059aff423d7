import pytest

import rodentspm


@pytest.fixture
def run(tmp_path):
    """Run steps, each a module's dotted name with its fields, in the test's folder. Give the last outputs."""

    def run_steps(*steps, **options):
        batch = []
        for name, fields in steps:
            for key in reversed(name.split(".")):
                fields = {key: fields}
            batch.append(fields)
        return rodentspm.run(batch, folder=tmp_path, **options)[-1].outputs

    return run_steps


@pytest.fixture
def make_files(tmp_path):
    """Make files in the test's folder, each of which holds its own relative path."""

    def make(*names):
        for name in names:
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(name)
        return list(names)

    return make


@pytest.fixture
def on_disk(tmp_path):
    """List all the files under the test's folder."""
    return lambda: sorted(
        path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*") if path.is_file()
    )
