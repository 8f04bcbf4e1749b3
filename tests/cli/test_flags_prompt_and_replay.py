"""Settings as flags, the prompt on a real pseudo-terminal, and the replay."""

import csv
import os
import pty
import re
import select
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from in_process import kmtest_here
from PIL import Image

import kmtest
from kmtest.script.directives import DIRECTIVES
from kmtest.script.reference import help_topics


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    Path("s.in").write_text("gen_data_pts run_kmeans lloyd")


def test_flags_act_as_the_first_directives():
    settings = "stats stage rng windows seed 3 kcenters 8 data_size 50 max_tot_stage 4 0 0 0 show_assignments yes"
    Path("all.in").write_text(f"{settings} {Path('s.in').read_text()}")
    flags = "--stats stage --seed 3 --rng windows --kcenters 8 --data_size 50 --max-tot-stage 4 --show-assignments s.in"
    first, second = (re.sub(".*_time.*", "", kmtest_here(line).out) for line in (flags, "all.in"))
    assert first == second and "stage: 4" in first
    for name, directive in DIRECTIVES.items():
        assert directive.is_action or "No such option" not in kmtest_here(f"--{name} 1 2.in").err
    assert kmtest_here("--kcenters 0 s.in").status == 2


def test_the_dump_as_csv_on_a_pipe():
    rows = list(csv.DictReader(kmtest_here("--dump - --dump-format csv --max-tot-stage 3 s.in").out.splitlines()))
    assert [row["stage"] for row in rows] == list("0123") and int(rows[0]["nodes"]) > 0


def test_help_explains_every_name():
    assert all(name.split()[0] in kmtest_here("help", name).out or name in DIRECTIVES for name in help_topics())
    assert "lazy_eps X" in kmtest_here("help lazy").out and "'elkan'" in kmtest_here("help elkann").err


class Terminal:
    def __init__(self):
        self.process, self.descriptor = pty.fork()
        if not self.process:
            os.execve(sys.executable, [sys.executable, "-m", "kmtest"], os.environ | {"TERM": "dumb"})

    def type(self, keys, until="kmtest> "):
        os.write(self.descriptor, keys.encode())
        shown = ""
        while until not in shown:
            assert select.select([self.descriptor], [], [], 60)[0], shown
            shown += os.read(self.descriptor, 65536).decode(errors="replace")
        return shown


@pytest.mark.filterwarnings("ignore:.*fork")
def test_the_prompt():
    terminal = Terminal()
    try:
        assert "Type directives" in terminal.type("")
        assert "did you mean 'kcenters'" in terminal.type("kcentres 3\n")
        assert "error: run_kmeans needs data" in terminal.type("kcenters 2 run_kmeans kmeans\n")
        assert "[Generating" in terminal.type("gen_d\t\n", "]\r\nkmtest> ")
        assert "kcenters         = 2" in terminal.type(
            "\x10\x10\n", "]\r\nkmtest> "
        )  # Ctrl-P goes back in the history.
        assert "bound for each point" in terminal.type("help elk\t\n", ".\r\nkmtest> ")
        terminal.type("stats stage kcenters 3 max_tot_stage 0 0 0 0 run_kmeans lloyd print never\n", "<stage")
        shown = terminal.type("\x03")
        assert "interrupted" in shown and "<never>" not in shown
        terminal.type("write_centers - write_centers c.txt\n")
        assert len(Path("c.txt").read_text().splitlines()) == 3
        assert "completed" in terminal.type("max_tot_stage 2 0 0 0 run_kmeans swap\n")
        terminal.type("\x04", "<END_OF_RUN>")
    except BaseException:
        os.kill(terminal.process, signal.SIGKILL)
        raise
    finally:
        status = os.waitpid(terminal.process, 0)[1]
        os.close(terminal.descriptor)
    assert status == 0 and "kcentres" in Path("kmtest/history").read_text()


@pytest.mark.parametrize(("dim", "stages", "frames"), [(1, 2, 3), (2, 3, 4), (5, 40, 6)])
def test_a_replay_has_a_frame_for_each_stage_up_to_its_limit(dim, stages, frames, monkeypatch):
    monkeypatch.setattr("kmtest.output.plots.replay.MOST_FRAMES", 8)
    script = (
        f"dim {dim} gen_data_pts write_data_pts d.npy standardize yes max_tot_stage {stages} 0 0 0 run_kmeans lloyd"
    )
    kmtest.run_script(script, dump="d.jsonl", dump_centers=True)
    *records, result = kmtest.read_dump("d.jsonl")
    assert any(record.get("centers") == result["centers"] for record in records)
    ran = kmtest_here("plot d.jsonl --replay d.npy -o r.gif")
    assert ran.status == 0, ran.err
    with Image.open("r.gif") as gif:
        assert gif.n_frames == frames and ("evenly spaced" in ran.err) == (frames <= stages)
    np.save("d.npy", np.eye(7))
    assert "has 7 columns" in kmtest_here("plot d.jsonl --replay d.npy -o r.gif").err
    kmtest.run_script(script, dump="d.jsonl")
    assert "dump_centers yes" in kmtest_here("plot d.jsonl --replay d.npy -o r.gif").err
