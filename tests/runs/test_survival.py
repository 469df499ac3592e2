"""Real processes, real kills and a real Dask cluster on loopback."""

import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from distributed import Client

from erd3ro.runs import Run, cluster

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")

STUDY = """
import os, time
from pathlib import Path
from erd3ro.runs import Run

def square(n):
    Path(f"started-{n}-{os.getpid()}").touch()
    while n >= 3 and not Path("go").exists():
        time.sleep(0.02)
    return n * n

print([o.value for o in Run("out", "study", {}, workers=2).map(square, [{"n": n} for n in range(8)])])
"""


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return found


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def start(tmp_path):
    """Start Python processes that end with the test."""
    processes = []

    def start(*arguments, folder=tmp_path):
        command = [sys.executable, *map(str, arguments)]
        processes.append(subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True))
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()


@pytest.mark.parametrize("blow", ["SIGKILL", "SIGINT"])
def test_a_killed_run_leaves_no_orphan_and_resumes(tmp_path, start, blow):
    study = start("-c", "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + STUDY)
    wait_for(lambda: len(list(tmp_path.glob("started-*"))) == 5)
    wait_for(lambda: len(list(tmp_path.glob("out/tasks/*.task"))) == 3)
    children = psutil.Process(study.pid).children()
    study.send_signal(signal.Signals[blow])
    assert study.wait(60) != 0
    assert len(children) >= 2
    wait_for(lambda: all(map(has_ended, children)))

    (tmp_path / "go").touch()
    sharing_the_folder = [start("-c", STUDY) for _ in range(2 if blow == "SIGKILL" else 1)]
    for resumed in sharing_the_folder:
        assert json.loads(resumed.communicate()[0]) == [n * n for n in range(8)]
    assert len(list(tmp_path.glob("started-[012]-*"))) == 3
    assert len(list(tmp_path.glob("out/tasks/*"))) == 8


def test_a_dask_cluster_survives_a_killed_worker_and_reports_a_killed_scheduler(tmp_path, start):
    file, loopback = tmp_path / "scheduler.json", ["--host", "127.0.0.1", "--no-dashboard"]
    common = [*loopback, "--dashboard-address", "127.0.0.1:0", "--scheduler-file", file]
    scheduler = start("-m", "distributed.cli.dask_scheduler", "--port", 0, *common)
    wait_for(lambda: file.exists() and file.read_text().endswith("}"))
    (home := tmp_path / "home").mkdir()
    worker = ["-m", "distributed.cli.dask_worker", "--nthreads", 1, "--no-nanny", *common]
    workers = [start(*worker, folder=home) for _ in range(2)]
    address = json.loads(file.read_text())["address"]
    with Client(address) as client:
        client.wait_for_workers(2, timeout=120)

    def square(n):
        (tmp_path / f"busy-{os.getppid()}").touch()
        while not (tmp_path / "go").exists():
            time.sleep(0.02)
        return os.abort() if n == 5 else (n * n, os.getppid())

    run = Run(tmp_path / "out", "study", {}, scheduler=address)
    with ThreadPoolExecutor() as pool:
        study = pool.submit(run.map, square, [{"n": n} for n in range(8)])
        try:
            wait_for(lambda: study.done() or all((tmp_path / f"busy-{w.pid}").exists() for w in workers))
            workers[0].kill()
        finally:
            (tmp_path / "go").touch()
        outcomes = study.result()
    assert [o.value for o in outcomes] == [None if n == 5 else (n * n, workers[1].pid) for n in range(8)]
    assert outcomes[5].error.startswith("crashed")

    home.rmdir()  # the workers' working folder
    assert run.map(lambda: os.listdir(os.getcwd()), [{}]) == [({}, [], None)]

    def kill(pid):
        os.kill(pid, signal.SIGKILL)

    with pytest.raises(ConnectionError, match="lost the Dask scheduler"):
        run.map(kill, [{"pid": scheduler.pid}])


def test_a_scheduler_that_does_not_answer_is_named(tmp_path, monkeypatch, silent_address):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with pytest.raises(ConnectionError, match=f"no Dask scheduler answers at '{silent_address}'"):
        Run(tmp_path, "study", {}, scheduler=silent_address).map(dict, [{"n": 1}])
