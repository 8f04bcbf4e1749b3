"""The real command, in a subprocess."""

import json
import os
import pty
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from in_process import kmtest_here

import kmtest

KMTEST = [sys.executable, "-m", "kmtest"]
SCRIPT = "seed 1 gen_data_pts max_tot_stage 20 0 0 0 run_kmeans hybrid\n"
ENDLESS = "data_size 3000 gen_data_pts max_tot_stage 0 0 0 0 run_kmeans hybrid\n"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*arguments, script="", **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.run([*KMTEST, *arguments], input=script, text=True, timeout=200, **options)


def start(*arguments):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen([*KMTEST, *arguments], text=True, **pipes)


def without_times(report):
    return [line for line in report.splitlines() if "_time" not in line]


def test_every_way_to_name_scripts_gives_the_same_report():
    piped = run(script=SCRIPT)
    assert (piped.returncode, piped.stderr) == (0, "")
    Path("a.in").write_text(SCRIPT + "kcenters 2 quit")
    Path("b.in").write_text(SCRIPT)
    Path("report").write_text("old")
    assert run("-i", "b.in", "-o", "report").stdout == ""
    assert without_times(Path("report").read_text()) == without_times(piped.stdout)
    both = run("--dump", "dump.jsonl", "a.in", "b.in").stdout
    assert without_times(both) == without_times(piped.stdout)[:-1] + without_times(piped.stdout)
    assert [record["search"] for record in kmtest.read_dump("dump.jsonl") if record["record"] == "result"] == [1, 2]


def test_options_start_a_script_and_a_dump_has_stdout_to_itself():
    done = run("--engine", "brute", "--dump", "-", script=SCRIPT + "engine classic run_kmeans swap")
    records = [json.loads(line) for line in done.stdout.splitlines()]
    assert [record["engine"] for record in records if record["record"] == "start"] == ["brute", "classic"]


def test_labels_have_stdout_to_themselves():
    labels = run(script=SCRIPT + "write_assignments -").stdout.splitlines()
    assert len(labels) == 100 and set(labels) == set("01234")


def test_directives_run_as_they_arrive():
    with start() as process:
        process.stdin.write("title first\n")
        process.stdin.flush()
        assert "title = first\n" in iter(process.stdout.readline, "")
        assert process.communicate("print second")[1] == "<second>\n"


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ([], 1, "<stdin>:2: dim must be"),
        (["--engine", "elkin"], 2, "did you mean 'elkan'"),
        (["--threads", "0"], 2, "at least 1"),
        (["clustr"], 1, "did you mean 'cluster'"),
        (["help", "kcentres"], 2, "did you mean 'kcenters'"),
        (["-o", "nowhere/report"], 1, "nowhere/report"),
        (["-o", "/dev/full"], 1, "cannot write '/dev/full': No space left"),
        (["--dump", "/dev/full"], 1, "cannot write '/dev/full': No space left"),
    ],
)
def test_a_failure_has_a_message_and_a_status(arguments, status, message):
    done = run(*arguments, script="title x\ndim 0")
    assert done.returncode == status and message in done.stderr and "Traceback" not in done.stderr


def test_a_full_stdout_is_an_error():
    with open("/dev/full", "w") as full:
        done = run(script=SCRIPT, stdout=full)
    assert done.returncode == 1 and done.stderr.count("\n") == 1 and "standard output" in done.stderr


@pytest.mark.parametrize("arguments", ["-o data.txt", "--dump data.txt", "-o script.in", "-o same --dump same", ""])
def test_an_output_may_not_be_an_input(arguments):
    files = {"data.txt": "1 2\n3 4\n", "script.in": "read_data_pts data.txt write_data_pts data.txt"}
    for name, content in files.items():
        Path(name).write_text(content)
    assert kmtest_here(arguments, "script.in").status == 1
    assert {name: Path(name).read_text() for name in files} == files


def test_a_closed_pipe_ends_quietly():
    with start() as process:
        process.stdin.write("stats stage " + ENDLESS)
        process.stdin.close()
        assert any("<stage: 5 " in line for line in process.stdout)
        process.stdout.close()
        assert (process.wait(100), process.stderr.read()) == (0, "")


def test_ctrl_c_reports_the_best_so_far_and_leaves_a_whole_dump():
    dump = Path("dump.jsonl")
    with start("--dump", dump.name) as process:
        process.stdin.write(ENDLESS)
        process.stdin.flush()
        while process.poll() is None and not (dump.exists() and dump.stat().st_size > 20_000):
            time.sleep(0.02)
        process.send_signal(signal.SIGINT)
        report, errors = process.communicate(timeout=100)
    assert (process.returncode, errors) == (130, "kmtest: interrupted\n")
    assert "  (Final Center Points:\n" in report
    *stages, result = kmtest.read_dump(dump)[3:]
    assert (result["stop"], sum(result["sizes"])) == ("interrupted", 3000)
    assert result["distortion"] == min(stage["distortion"] for stage in stages)


def test_only_a_terminal_gets_a_progress_bar():
    script = "time_limit 1 " + ENDLESS
    Path("s.in").write_text(script)
    ours, theirs = pty.openpty()
    with start("s.in") as piped:
        done = run(script=script, stderr=theirs, env=os.environ | {"TERM": "xterm"})
        assert piped.communicate()[1] == ""
    assert b"hybrid, k = 5" in os.read(ours, 100_000) and "\x1b" not in done.stdout
    os.close(ours)
    os.close(theirs)


@pytest.mark.parametrize("arguments", ["--help", "help", "help seed", "cluster --help", "experiment --help"])
def test_help_imports_nothing_heavy(arguments):
    done = run(*arguments.split(), env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0 and done.stdout and "click" in imported
    assert not imported & {"numba", "numpy", "rich", "yaml", "matplotlib"}


@pytest.mark.parametrize("line", ["s.in", "cluster p.txt -k 2 --dump - --labels labels.txt"])
def test_a_closed_pipe_costs_no_file(tmp_path, line, closed_pipe):
    (tmp_path / "s.in").write_text("read_data_pts p.txt kcenters 2 run_kmeans lloyd write_assignments labels.txt")
    (tmp_path / "p.txt").write_text("1\n2\n9\n")
    command = [sys.executable, "-m", "kmtest", *line.split()]
    done = subprocess.run(command, stdout=closed_pipe, stderr=subprocess.PIPE, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, b"") and len((tmp_path / "labels.txt").read_text().split()) == 3


@pytest.mark.parametrize("flag", ["-o", "--dump"])
def test_standard_output_by_its_device_name_is_added_to(flag):
    Path("log").write_text("old\n")
    with open("log", "a") as log:
        assert run(flag, "/dev/stdout", script=SCRIPT, stdout=log).returncode == 0
    old, *new = Path("log").read_text().splitlines()
    assert old == "old" and new
