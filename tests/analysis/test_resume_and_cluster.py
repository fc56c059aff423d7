"""However a run is shared out, stopped or taken up again, it gives the tables of a plain one."""

import logging
import os
import shutil
import signal
import threading
import time

import nibabel as nib
import pytest

import rodentspm
from rodentspm import InputError
from rodentspm.population import average
from rodentspm.registration import brain_registration
from rodentspm.simulation.mice import MouseSimulator
from rodentspm.support.notices import collected_warnings, log
from rodentspm.support.workers import parallel_map

COMPARE = ("group", "a", "b")
OPTIONS = {
    "species": "mouse",
    "voxel_size": 0.3,
    "inference": "permutation",
    "threshold": 0.05,
    "regions": "none",
}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder, simulator = tmp_path_factory.mktemp("study"), MouseSimulator(5, voxel_size=0.3)
    for number in range(5):
        nib.save(simulator.scan().image, folder / f"m{number}.nii")
    (folder / "s.csv").write_text("image,group\n" + "".join(f"m{n}.nii,{'ab'[n % 2]}\n" for n in range(5)))
    return folder / "s.csv"


def tables(study, out, **options):
    return [
        one.table_path.read_bytes()
        for one in rodentspm.analyse(study, COMPARE, out=out, **OPTIONS | options).contrasts
    ]


@pytest.fixture(scope="module")
def plain(study):
    with rodentspm.workers(threads=2):
        found = tables(study, study.parent / "plain")
    assert found[0].count(b"\n") > 5
    return found


def counted(monkeypatch, module, fail_at=None):
    """The registrations that a module starts, of which one may be stopped."""
    calls, original = [], module.estimate_warp

    def estimate(*arguments, **options):
        calls.append(options)
        if len(calls) == fail_at:
            raise KeyboardInterrupt
        return original(*arguments, **options)

    monkeypatch.setattr(module, "estimate_warp", estimate)
    return calls


@pytest.mark.slow
def test_a_run_on_one_thread_that_is_stopped_goes_on_where_it_was(study, plain, tmp_path, monkeypatch):
    calls = counted(monkeypatch, average, fail_at=8)
    with rodentspm.workers(threads=1):
        with pytest.raises(KeyboardInterrupt):
            tables(study, tmp_path)
        assert tables(study, tmp_path) == plain
    # Five animals are placed and go through whole rounds. Only the one that was stopped is done twice.
    assert sum(call["affine_only"] for call in calls) == 5 and len(calls) % 5 == 1


@pytest.mark.slow
def test_a_new_threshold_and_design_register_nothing(study, plain, tmp_path, monkeypatch):
    shutil.copytree(study.parent, tmp_path, dirs_exist_ok=True)
    (tmp_path / "s.csv").write_text(study.read_text().replace("m0.nii,a", "m0.nii,b"))
    calls = [counted(monkeypatch, module) for module in (average, brain_registration)]
    assert tables(
        tmp_path / "s.csv", tmp_path / "plain", threshold=0.01, overwrite=True
    ) != plain and calls == [[], []]


@pytest.mark.slow
def test_a_dropped_animals_files_are_put_aside(study, plain, tmp_path):
    shutil.copytree(study.parent, tmp_path, dirs_exist_ok=True)
    (tmp_path / "s.csv").write_text(study.read_text().replace("m4.nii,a\n", ""))
    quick, animals = {"affine_only": True, "direct": True}, tmp_path / "plain/animals"
    with pytest.raises(rodentspm.InputError, match=r"other scans or settings \(.*'affine_only'"):
        tables(tmp_path / "s.csv", animals.parent, **quick)
    tables(tmp_path / "s.csv", animals.parent, overwrite=True, **quick)
    assert sorted(path.name for path in animals.glob("sw*")) == [f"swm{n}.nii" for n in range(4)]
    aside = {path.name for path in (animals / "dropped").iterdir()}
    assert aside == {"swm4.nii", "wm4.nii", "y_m4.nii", "m4.jpg"}


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_tables(study, plain, tmp_path):
    from distributed import LocalCluster

    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, dashboard_address=None, silence_logs=logging.CRITICAL
        ) as cluster,
        cluster.get_client() as client,
    ):
        processes, killed = client.run(os.getpid), []

        def kill_one_at_work():
            while not list(tmp_path.rglob("warp-*.npz")):
                time.sleep(0.02)
            killed.append(next(iter(processes.values())))
            os.kill(killed[0], signal.SIGKILL)

        threading.Thread(target=kill_one_at_work, daemon=True).start()
        with rodentspm.workers(scheduler=cluster.scheduler_address):
            assert tables(study, tmp_path) == plain
        assert killed and killed[0] not in client.run(os.getpid).values()


def test_one_items_fault_loses_no_others_work_and_messages_keep_their_order():
    done = []

    def work(number):
        time.sleep(0.02 * (number == 0))
        log.warning("item %d", number)
        if number in (1, 3):
            raise InputError(f"scan {number} is unreadable")
        done.append(number)

    with (
        rodentspm.workers(threads=2),
        collected_warnings() as warnings,
        pytest.raises(InputError, match="scan 1 is unreadable\nscan 3 is"),
    ):
        list(parallel_map(work, range(5)))
    assert sorted(done) == [0, 2, 4] and warnings == [f"item {number}" for number in range(5)]
