"""Reports that kmltest 1.7 printed for our scripts must come out the same, to the byte."""

import re
import shutil
from pathlib import Path

import pytest
from in_process import kmtest_here

PROJECT = Path(__file__).parents[2]
RECORDED = Path(__file__).with_name("recorded")
CENTER_SET = r"(?: +\d+\t\[.*\] dist = .*\n)+"


def comparable(report):
    """Without the banner, the times, and what kmltest printed from memory that it had not set."""
    report = report.split("\n", 7)[7]
    report = re.sub(r"\S+(?= sec)", "?", report)
    report = re.sub(r"(<stage: 0 .*consecRDL:) \S+", r"\1 ?", report)
    report = re.sub(CENTER_SET + r"(?=\n\[Run_k-means:)", lambda found: "?\n" * found[0].count("\n"), report)
    report = re.sub(CENTER_SET + r"(?=\s+<stage: 0 )", lambda found: re.sub("dist = .*", "", found[0]), report)
    return report.split("\n")


@pytest.mark.parametrize("script", sorted(RECORDED.rglob("*.in")), ids=lambda path: str(path.relative_to(RECORDED)))
def test_the_report_is_kmltests(script, monkeypatch):
    monkeypatch.chdir(script.parent)
    generator = script.with_name("RNG")
    ran = kmtest_here(f"--rng {generator.read_text() if generator.exists() else 'linux'}", script.name)
    assert ran.status == 0, ran.err
    assert comparable(ran.out) == comparable(script.with_suffix(".out").read_text())


@pytest.mark.parametrize(("generator", "printed"), [("solaris", "0.0806688"), ("windows", "0.137674")])
def test_the_manuals_minimal_program(generator, printed, tmp_path):
    script = tmp_path / "minimal.in"
    script.write_text(
        f"rng {generator} precision 6 data_size 20 gen_data_pts kcenters 4 max_tot_stage 100 0 0 0 max_run_stage 3 "
        "run_kmeans lloyd"
    )
    assert f"average_distort = {printed}\n" in kmtest_here("", script).out


@pytest.mark.parametrize("script", sorted((PROJECT / "directives").glob("*.in")), ids=lambda path: path.name)
def test_the_teaching_scripts_run_without_a_warning(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ran = kmtest_here("--strict", script)
    assert (ran.status, ran.err) == (0, "")
    assert ran.out.count("[k-means completed:") == len(re.findall(r"^[^#]*?run_kmeans", script.read_text(), re.M)) > 0


def test_every_distribution_has_a_recipe(tmp_path, monkeypatch):
    from kmtest.data.generators.recipe import DISTRIBUTIONS

    monkeypatch.chdir(shutil.copytree(PROJECT / "distributions", tmp_path / "recipes"))
    for name in DISTRIBUTIONS:
        Path("use.in").write_text(f"include {name}.in gen_data_pts")
        assert f"distribution  = {name}\n" in kmtest_here("--strict use.in").out
