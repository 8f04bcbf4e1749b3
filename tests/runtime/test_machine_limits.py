import subprocess
import sys
import threading

import pytest

from kmtest.runtime import cgroups, memory, threads

MB = 2**20
VERSION_2 = {
    "self": "0::/jobs/one",
    "jobs/memory.max": 900 * MB,
    "jobs/memory.current": 700 * MB,
    "jobs/memory.stat": f"anon 1\nactive_file {60 * MB}\ninactive_file {40 * MB}",
    "jobs/cpu.max": "100000 100000",
    "jobs/one/memory.max": "max",
    "jobs/one/cpu.max": "max 100000",
}
VERSION_1 = {
    "self": "4:memory:/jobs/one\n2:cpu,cpuacct:/jobs/one",
    "memory/jobs/memory.limit_in_bytes": 900 * MB,
    "memory/jobs/memory.usage_in_bytes": 700 * MB,
    "memory/jobs/memory.stat": f"active_file 0\ntotal_active_file {60 * MB}\ntotal_inactive_file {40 * MB}",
    "memory/jobs/one/memory.limit_in_bytes": 2**63 - 4096,
    "cpu/jobs/cpu.cfs_quota_us": 50000,
    "cpu/jobs/cpu.cfs_period_us": 100000,
}


@pytest.mark.parametrize("files", [VERSION_1, VERSION_2])
def test_a_group_above_ours_limits_us_by_what_it_has_left(tmp_path, monkeypatch, files):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(cgroups, "_ROOT", str(tmp_path))
    monkeypatch.setattr(cgroups, "_MEMBERSHIPS", str(tmp_path / "self"))
    assert (memory.total_memory.__wrapped__(), memory.available_memory()) == (900 * MB, 300 * MB)
    assert threads._usable_cpus.__wrapped__() == 1


def test_what_is_in_use_counts_against_a_limit_on_address_space():
    program = """
import resource
from kmtest.runtime.memory import available_memory
resource.setrlimit(resource.RLIMIT_AS, (2**29, 2**29))
before = available_memory()
held = bytes(2**27)
print(before - available_memory())"""
    assert int(subprocess.check_output([sys.executable, "-c", program])) == pytest.approx(2**27, rel=0.02)


@pytest.mark.parametrize("allowed", [0, 2])
def test_the_work_is_done_by_the_threads_that_can_be_had(monkeypatch, allowed):
    start, tried = threading.Thread.start, []

    def start_a_few(thread):
        tried.append(thread)
        if len(tried) > allowed:
            raise RuntimeError("can't start new thread")
        start(thread)

    monkeypatch.setattr(threads, "_pool", threads._Pool())
    monkeypatch.setattr(threading.Thread, "start", start_a_few)
    for _ in range(2):
        assert threads.run_tasks(abs, 2000, 1024) == list(range(2000))
    assert len(tried) == allowed + 1
