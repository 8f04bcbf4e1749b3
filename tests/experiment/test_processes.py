"""The real command with real workers, here and on Dask, and what happens when they are killed."""

import os
import pty
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil
from dask_processes import closed_address
from experiment_files import SMALL, dumps_in, rows_of, untimed, write
from in_process import kmtest_here

# The command as it is without the plot extra, which spares each run a second.
COMMAND = "import sys; sys.modules['matplotlib'] = None; from kmtest.cli.main import main; main()"
ENDLESS = "{run_kmeans: lloyd, max_tot_stage: 0, time_limit: 200, data_size: 20000}"


def with_variants(variants):
    return SMALL.replace("grid:", f"grid:\n  kind: {{{variants}}}")


@contextmanager
def started(folder, *arguments, stderr=subprocess.PIPE):
    command = [sys.executable, "-c", COMMAND, "experiment", "e.yaml", *arguments]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(
        command, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=stderr, text=True, start_new_session=True
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def until(condition):
    for _ in range(4000):
        if found := condition():
            return found
        time.sleep(0.05)
    raise AssertionError("it never happened")


def workers_of(process):
    return [child for child in psutil.Process(process.pid).children() if "spawn_main" in " ".join(child.cmdline())]


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_kill_9_loses_only_cells_in_flight_and_leaves_no_workers(tmp_path):
    out = tmp_path / "e-results"
    write(tmp_path, with_variants(f"quick: {{}}, slow: {ENDLESS}"))
    with started(tmp_path, "--jobs", "2") as process:
        until(lambda: len(dumps_in(out)) == 4)
        children = psutil.Process(process.pid).children(recursive=True)
        assert len(workers_of(process)) == 2
        process.kill()
        until(lambda: all(map(is_gone, children)))
    before = dumps_in(out)
    write(tmp_path, with_variants("quick: {}, slow: {dim: 3}"))
    with started(tmp_path) as process:
        said, complaints = process.communicate()
    assert process.returncode == 0 and "4 run, 4 kept" in said
    assert "\x1b" not in said + complaints
    assert before.items() <= dumps_in(out).items()
    assert {row["threads"] for row in rows_of(out)[:4]} == {str(max(1, int(rows_of(out)[-1]["threads"]) // 2))}


def test_ctrl_c_on_a_terminal(tmp_path):
    write(tmp_path, with_variants(f"quick: {{}}, slow: {ENDLESS}"))
    screen, terminal = pty.openpty()
    shown = b""
    with started(tmp_path, stderr=terminal) as process:
        os.close(terminal)
        while b"4/8" not in shown:
            shown += os.read(screen, 4096)
        workers = workers_of(process)
        os.killpg(process.pid, signal.SIGINT)
        with suppress(OSError):  # the terminal closes
            while more := os.read(screen, 4096):
                shown += more
        assert process.wait() == 130
        assert workers and all(map(is_gone, workers))
    os.close(screen)
    assert b"4 of 8 cells are done" in shown and b"Traceback" not in shown
    assert len(rows_of(tmp_path / "e-results")) == 4


def test_a_crashed_worker_fails_one_cell(tmp_path):
    write(tmp_path, with_variants(f"slow: {ENDLESS}, quick: {{}}").replace("[2, 3]", "2").replace("repeats: 2", ""))
    with started(tmp_path) as process:
        until(lambda: workers_of(process))[0].kill()
        said, complaints = process.communicate()
    assert process.returncode == 1 and "1 run, 0 kept, 1 failed" in said
    assert "slow-2-r1" in complaints and "signal 9" in complaints


def test_dask_gives_the_same_results_though_a_worker_is_killed(tmp_path, shared_cluster, no_plots):
    write(tmp_path, "".join(f"{i} {i * i % 31}\n" for i in range(50)), "my points.txt")
    path = write(tmp_path, SMALL + "data: {drawn: {}, file: {read_data_pts: my points.txt}}")
    (other, victim), client = shared_cluster.workers, shared_cluster.client
    [address] = [address for address, pid in client.run(os.getpid).items() if pid == victim.pid]
    victim.send_signal(signal.SIGSTOP)  # so it is sure to die with cells in hand
    with started(tmp_path, "--scheduler", shared_cluster.address) as process:
        until(lambda: client.processing()[address])
        victim.kill()
        said, complaints = process.communicate()
    assert process.returncode == 0 and "8 run" in said, complaints
    other.send_signal(signal.SIGSTOP)
    with started(tmp_path, "--scheduler", shared_cluster.address, "-o", "lost") as process:
        until(lambda: (tmp_path / "lost/cells").exists() and any(client.processing().values()))
        shared_cluster.scheduler.kill()
        complaints = process.communicate()[1]
    assert process.returncode == 1 and "scheduler has gone" in complaints and "Traceback" not in complaints
    with started(tmp_path, "-o", "local") as process:
        assert process.wait() == 0
    assert untimed(tmp_path / "e-results") == untimed(tmp_path / "local")
    assert "0 run, 8 kept" in kmtest_here("experiment", path, "-o", tmp_path / "e-results").out


def test_an_address_where_nobody_listens(tmp_path, monkeypatch):
    monkeypatch.setattr("kmtest.distributed.client.CONNECT_SECONDS", 0.3)
    address = closed_address()
    ran = kmtest_here("experiment", write(tmp_path, SMALL), "-o", tmp_path / "out", "--scheduler", address)
    assert ran.status == 1 and f"no Dask scheduler answered at {address}" in ran.err
    assert not (tmp_path / "out").exists()
