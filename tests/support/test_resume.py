import hashlib
import logging
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

from rodentspm import InputError, __version__
from rodentspm.support.resume import Checkpoint, cached_arrays, fingerprint_of


def checkpoint(stored):
    return Checkpoint(Path("results"), wanted="this", stored=stored)


def test_a_fingerprint_is_the_digest_of_the_version_and_the_parts():
    text = f"['{__version__}', 'scan', 0.5]"
    assert fingerprint_of("scan", 0.5) == hashlib.sha256(text.encode()).hexdigest()


def test_a_fingerprint_depends_on_order_and_on_where_parts_end():
    assert len({fingerprint_of("a", "b"), fingerprint_of("b", "a"), fingerprint_of("ab")}) == 3


@pytest.mark.parametrize(
    ("stored", "is_done", "holds_other_work"),
    [("this", True, False), (None, False, False), ("another", False, True)],
)
def test_stored_work_is_the_same_or_none_or_another(stored, is_done, holds_other_work):
    assert checkpoint(stored).is_done == is_done
    assert checkpoint(stored).holds_other_work == holds_other_work


def test_nothing_stored_is_never_done():
    assert not Checkpoint(Path("results"), wanted=None, stored=None).is_done


def test_only_other_work_is_protected_and_only_without_overwrite():
    checkpoint("this").protect("an analysis", overwrite=False)
    checkpoint(None).protect("an analysis", overwrite=False)
    checkpoint("another").protect("an analysis", overwrite=True)
    with pytest.raises(InputError, match=r"results holds an analysis\. Give `overwrite=True`, or .* `out`"):
        checkpoint("another").protect("an analysis", overwrite=False)
    with pytest.raises(InputError, match=r"holds an analysis\. Move it\.$"):
        checkpoint("another").protect("an analysis", overwrite=False, way_out="Move it.")


@pytest.mark.parametrize(("stored", "expected"), [("this", "loaded"), (None, "made"), ("another", "made")])
def test_only_the_same_work_is_loaded_and_announced(stored, expected, caplog):
    caplog.set_level(logging.INFO, "rodentspm")
    result = checkpoint(stored).resume(load=lambda: "loaded", work=lambda: "made", notice="Resumed.")
    assert result == expected
    assert ("Resumed." in caplog.text) == (expected == "loaded")


@pytest.mark.parametrize("error", [OSError, EOFError, InputError])
def test_an_unreadable_result_is_made_again(error):
    assert checkpoint("this").resume(load=Mock(side_effect=error), work=lambda: "made") == "made"


def test_a_bug_in_loading_is_not_hidden():
    with pytest.raises(ZeroDivisionError):
        checkpoint("this").resume(load=lambda: 1 / 0, work=lambda: "made")


def test_arrays_are_computed_once_for_each_key(tmp_path):
    work = Mock(return_value={"matrix": np.eye(2, dtype="f4"), "cost": 0.5})
    computed = cached_arrays(tmp_path, "affine", ["scan", 1], work)
    loaded = cached_arrays(tmp_path, "affine", ["scan", 1], work)
    assert work.call_count == 1
    for name in ("matrix", "cost"):
        np.testing.assert_array_equal(loaded[name], computed[name], strict=True)
    cached_arrays(tmp_path, "affine", ["scan", 2], work)
    assert work.call_count == 2
    assert len(list(tmp_path.glob("affine-*.npz"))) == 2


def test_without_a_folder_the_work_is_always_done():
    work = Mock(return_value={"cost": 0.5})
    for _ in range(2):
        assert isinstance(cached_arrays(None, "affine", [], work)["cost"], np.ndarray)
    assert work.call_count == 2


@pytest.mark.parametrize("bytes_left", [0, 100])
def test_a_cut_file_of_arrays_is_replaced(tmp_path, bytes_left):
    work = Mock(return_value={"values": np.arange(100)})
    cached_arrays(tmp_path, "fit", [], work)
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:bytes_left])
    for _ in range(2):
        np.testing.assert_array_equal(cached_arrays(tmp_path, "fit", [], work)["values"], np.arange(100))
    assert work.call_count == 2
