"""Killed runs, a full disk and a cluster, all as separate processes on this machine."""

import contextlib
import json
import subprocess
import sys
import time

import pytest

import socmap
from socmap.engine import runner
from tests.support import QUICK, quick_run

SETTINGS = ("grid.chunk=16",)
DEADLINE_S = 240


@pytest.fixture(scope="module")
def uninterrupted(catchment, tmp_path_factory):
    result = quick_run(catchment, tmp_path_factory.mktemp("whole"), *SETTINGS, until="totals")
    return result.summary["outputs"]


def start_run(catchment, output, *options, prelude=""):
    code = f"{prelude}\nimport sys\nfrom socmap.cli.main import main\nsys.exit(main())"
    settings = [f"--set={text}" for text in (*QUICK, *SETTINGS)]
    arguments = ["run", catchment, "--output", output, "--until", "totals", *settings, *options]
    return subprocess.Popen(
        [sys.executable, "-c", code, *arguments], stderr=subprocess.PIPE, text=True
    )


def wait_for(condition):
    deadline = time.monotonic() + DEADLINE_S
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.002)


def surface_chunks(output):
    return list(output.glob(".socmap/cache/surface-*.partial/chunks/*.zip"))


def test_a_killed_run_goes_on_from_its_finished_chunks(
    catchment, tmp_path, uninterrupted, monkeypatch
):
    with start_run(catchment, tmp_path, "--workers", "1") as process:
        wait_for(lambda: len(surface_chunks(tmp_path)) >= 3 or process.poll() is not None)
        process.kill()
    assert [path.name for path in tmp_path.iterdir()] == [".socmap"]
    damaged, *finished = surface_chunks(tmp_path)
    damaged.write_bytes(damaged.read_bytes()[:200])

    from socmap.pipeline import ground

    computed, compute = [], ground._chunk
    monkeypatch.setattr(ground, "_chunk", lambda *a: computed.append(a[1][0]) or compute(*a))
    summary = quick_run(catchment, tmp_path, *SETTINGS, until="totals").summary
    assert computed.count("cv0") == 25 - len(finished)
    assert summary["stages"]["depth"]["status"] == "cached"
    assert summary["outputs"] == uninterrupted


@pytest.mark.skipif(sys.platform == "win32", reason="needs resource limits")
@pytest.mark.parametrize("most_bytes", [2_000, 200_000])
def test_a_full_disk_is_a_plain_error_and_the_next_run_is_right(
    catchment, tmp_path, uninterrupted, most_bytes
):
    limit = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({most_bytes},) * 2)"
    with start_run(catchment, tmp_path, prelude=limit) as process:
        message = process.communicate()[1]
    assert process.returncode == 1
    assert "free disk space" in message
    assert "Traceback" not in message
    assert (
        quick_run(catchment, tmp_path, *SETTINGS, until="totals").summary["outputs"]
        == uninterrupted
    )


@contextlib.contextmanager
def dask_process(*arguments):
    command = [
        sys.executable,
        "-m",
        "dask",
        *map(str, arguments),
        "--host",
        "127.0.0.1",
        "--no-dashboard",
    ]
    with subprocess.Popen(
        [*command, "--dashboard-address", "127.0.0.1:0"], stderr=subprocess.DEVNULL
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def test_a_cluster_that_loses_a_worker_gives_the_local_result(catchment, tmp_path, uninterrupted):
    record, output = tmp_path / "scheduler.json", tmp_path / "out"
    with contextlib.ExitStack() as stack:
        stack.enter_context(dask_process("scheduler", "--port", 0, "--scheduler-file", record))
        wait_for(lambda: record.exists() and record.read_text().rstrip().endswith("}"))
        address = json.loads(record.read_text())["address"]
        worker = ("worker", address, "--nthreads", 1, "--no-nanny", "--local-directory", tmp_path)
        first = stack.enter_context(dask_process(*worker))
        run = stack.enter_context(start_run(catchment, output, "--scheduler", address))
        stack.callback(run.kill)
        wait_for(lambda: len(surface_chunks(output)) >= 3 or run.poll() is not None)
        first.kill()
        assert run.poll() is None, run.communicate()[1]
        for _ in range(2):
            stack.enter_context(dask_process(*worker))
        message = run.communicate(timeout=DEADLINE_S)[1]
    assert run.returncode == 0, message
    assert json.loads((output / "summary.json").read_text())["outputs"] == uninterrupted


def test_a_scheduler_that_has_stopped_is_named(catchment, tmp_path, monkeypatch):
    record = tmp_path / "scheduler.json"
    with dask_process("scheduler", "--port", 0, "--scheduler-file", record):
        wait_for(lambda: record.exists() and record.read_text().rstrip().endswith("}"))
        address = json.loads(record.read_text())["address"]
    monkeypatch.setattr(runner, "_CONNECT_SECONDS", 0.5)
    with pytest.raises(socmap.InputError, match="no dask scheduler answers"):
        quick_run(catchment, tmp_path / "out", scheduler=address)
