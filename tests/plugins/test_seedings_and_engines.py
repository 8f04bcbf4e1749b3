"""Users' seedings, engines and settings, wherever they can be used."""

import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import naive
import numpy as np
import pytest
from experiment_files import ROOT, rows_of
from in_process import kmtest_here
from search_checks import blobs

import kmtest
from kmtest.cli.main import COMMANDS
from kmtest.experiment.measures import RESERVED

POINTS = blobs(60).round(3)
PLUGIN = """
import numpy as np, kmtest

def every(points, k, weights, rng, stride=1, backwards=True):
    "Takes every so many points."
    return (points[::-1] if backwards else points)[::stride][:k]

class Plain:
    def __init__(self, points, fee):
        self.points, self.fee = points, fee
    def assign(self, centers):
        return ((self.points[:, None] - centers) ** 2).sum(axis=2).argmin(axis=1), self.fee

def steps(points, start, weights, rng, engine, moves):
    for _ in range(moves):
        start = engine.move(start)[0]
        engine.count_pairs(1)
        yield start

kmtest.register_seeding("every", every, settings={"stride": 1, "backwards": True})
kmtest.register_engine("plain", Plain, settings={"fee": 7})
kmtest.register_method("steps", steps, settings={"moves": 2})
"""
EXPECTED = naive.lloyd(POINTS, POINTS[::3][:4])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, own_methods):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(PLUGIN)
    np.savetxt("d.csv", POINTS, "%.3f", ",")


def test_in_python_and_in_a_script():
    assert kmtest.load_plugin("mine.py") == ["every", "plain", "steps"]
    script = "read_data_pts d.csv kcenters 4 init every stride 3 backwards no engine plain fee 5 run_kmeans kmeans"
    in_python = kmtest.cluster(POINTS, 4, "kmeans", "plain", "every", stride=3, backwards=False, fee=5)
    for result in (in_python, *kmtest.run_script(f"validate yes {script}")):
        assert result.sse == pytest.approx(EXPECTED.sse) and result.pairs == 5 * (result.stages + 1)
    assert kmtest.cluster(POINTS, 4, engine="plain").sse == pytest.approx(kmtest.cluster(POINTS, 4).sse)
    with pytest.raises(kmtest.InputError, match="engine plain only finds nearest"):
        kmtest.cluster(POINTS, 4, engine="plain", balanced=True)
    with pytest.raises(kmtest.InputError, match="stride must be a whole number"):
        kmtest.cluster(POINTS, 4, init="every", stride=1.5)


def test_as_flags_of_the_real_commands():
    def run(line, script=""):
        command = [sys.executable, "-m", "kmtest", *line.split(), "--plugin", "mine.py"]
        return subprocess.run(command, input=script, capture_output=True, text=True, check=True).stdout

    flags = "--init every --stride 3 --backwards no --engine plain"
    assert json.loads(run(f"cluster d.csv -k 4 --method kmeans --json {flags}"))["sse"] == pytest.approx(EXPECTED.sse)
    dump = run(f"{flags} --kcenters 4 --dump -", "read_data_pts d.csv run_kmeans kmeans").splitlines()
    assert json.loads(dump[-1])["sse"] == pytest.approx(EXPECTED.sse) and json.loads(dump[2])["settings"]["stride"] == 3
    assert '"backwards": true' in run("--backwards --dump -", "gen_data_pts run_kmeans kmeans")
    assert re.search("Takes every.*stride N", run("help every"), re.DOTALL)


def test_a_method_borrows_the_engine_and_its_pairs_count():
    kmtest.load_plugin("mine.py")
    result = kmtest.cluster(POINTS, 4, "steps", "brute", POINTS[:4], moves=3)
    assert result.sse == pytest.approx(kmtest.cluster(POINTS, 4, "kmeans", init=POINTS[:4], max_stages=3).sse)
    assert [stage.pairs for stage in result.history] == [0, *[4 * len(POINTS) + 1] * 3]


def test_as_axes_of_an_experiment_in_worker_processes():
    kmtest.register_seeding("first", lambda points, k, weights, rng, skip: points[skip:][:k], settings={"skip": 0})
    Path("e.yaml").write_text("""
settings: {read_data_pts: d.csv, kcenters: 4, run_kmeans: kmeans, backwards: no, engine: plain}
grid: {init: [every, first, sample], stride: [3], skip: [1, 2]}
""")
    ran = kmtest_here("experiment e.yaml --plugin mine.py -j 2")
    assert ran.status == 0, ran.err
    costs = [float(row["sse"]) for row in rows_of(Path("e-results"))][:4]
    assert costs == pytest.approx([EXPECTED.sse] * 2 + [naive.lloyd(POINTS, POINTS[j : j + 4]).sse for j in (1, 2)])


def test_every_name_of_ours_is_refused_for_a_setting():
    commands = [__import__(f"kmtest.cli.commands.{name}", fromlist=["command"]).command for name in (*COMMANDS, "run")]
    searching = [command for command in commands if any(each.name == "plugin" for each in command.params)]
    flags = [
        flag[2:].replace("-", "_")
        for command in searching
        for each in command.params
        for flag in each.opts
        if flag[:2] == "--"
    ]
    for name in {*flags, *RESERVED, *inspect.signature(kmtest.cluster).parameters, "kcenters"} - {"markdown"}:
        with pytest.raises(kmtest.InputError, match="already uses the name"):
            kmtest.register_method("mine", lambda *_, **__: None, settings={name: 1})


def engine_of(assign):
    return lambda points: type("Engine", (), {"assign": staticmethod(assign)})


@pytest.mark.parametrize(
    ("assign", "said"),
    [
        (lambda centers: np.zeros(len(POINTS), int), "must return .labels, pairs."),
        (lambda centers: (np.zeros(len(POINTS)), 0), "float64"),
        (lambda centers: (np.full(len(POINTS), 4), 0), "point 0 has the label 4"),
        (lambda centers: (np.zeros(len(POINTS), int), -1), "pairs must be"),
        (lambda centers: 1 / 0, "failed: ZeroDivisionError"),
        (lambda centers: (np.random.default_rng().integers(4, size=len(POINTS)), 0), "not those of the nearest"),
    ],
)
def test_a_faulty_engine_is_named(assign, said):
    kmtest.register_engine("odd", engine_of(assign))
    with pytest.raises(kmtest.InputError, match=f"engine odd.*{said}"):
        kmtest.cluster(POINTS, 4, "kmeans", "odd")


def test_validate_sees_an_engine_that_errs_in_one_stage_only():
    calls = []

    def assign(centers):
        calls.append(centers)
        return (naive.nearest(POINTS, centers) + (len(calls) == 1)) % 4, 0

    kmtest.register_engine("odd", engine_of(assign))
    with pytest.raises(kmtest.InputError, match="validate: engine odd"):
        kmtest.run_script("read_data_pts d.csv kcenters 4 engine odd validate yes run_kmeans kmeans")


@pytest.mark.parametrize("answer", [None, POINTS[:3], POINTS[:4] * np.nan])
def test_a_faulty_seeding_is_named(answer):
    kmtest.register_seeding("odd", lambda *_: answer)
    with pytest.raises(kmtest.InputError, match="seeding odd: "):
        kmtest.cluster(POINTS, 4, init="odd")


def test_the_small_paper_of_the_manual(no_plots):
    page = (ROOT / "docs" / "own-method.md").read_text(encoding="utf-8")
    for name, text in re.findall(r"cat > (paper\.\w+) <<'END'\n(.*?)\nEND", page, re.DOTALL):
        Path(name).write_text(text)
    ran = kmtest_here("experiment paper.yaml --plugin paper.py --trial")
    assert ran.status == 0, ran.err
    pairs = {(row["first"], row["second"]) for row in rows_of(Path("paper-trial"), "comparison.csv")}
    assert {("spaced 2", "plain-kmeans++"), ("products", "auto")} <= pairs
