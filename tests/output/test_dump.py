import csv
import gzip
import hashlib
import io
import re
from pathlib import Path

import pytest

from kmtest import InputError, KmtestWarning, read_dump, read_points, run_script

SAMPLES = Path(__file__).with_name("samples")
SCRIPT = "title =1+1,x seed 1 gen_data_pts kcenters 3 max_tot_stage 9 0 0 0 run_kmeans hybrid run_kmeans kmeans"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def of_kind(records, kind):
    return [record for record in records if record["record"] == kind]


def test_the_dump_holds_the_searches_whatever_stats_says():
    results = run_script("stats silent " + SCRIPT, dump="dump.jsonl")
    records = read_dump("dump.jsonl")
    assert re.fullmatch("header data( start( stage)+ result){2}", " ".join(record["record"] for record in records))
    assert (records[1]["n"], records[1]["dim"], records[1]["distribution"]) == (100, 2, "uniform")
    for search, (result, dumped) in enumerate(zip(results, of_kind(records, "result"), strict=True), 1):
        stages = [record for record in of_kind(records, "stage") if record["search"] == search]
        assert dumped["nodes"] == (sum(stage.pop("nodes") or 0 for stage in stages) or None)
        assert stages == [{"record": "stage", "search": search, **stage._asdict()} for stage in result.history]
        assert (dumped["centers"], dumped["sizes"]) == (result.centers.tolist(), result.sizes.tolist())
        assert (dumped["stages"], dumped["sse"] / 100) == (len(stages) - 1, result.distortion)
        assert dumped["pairs"] == sum(stage["pairs"] for stage in stages) > 0


def test_the_dump_agrees_with_the_report():
    run_script("stats stage " + SCRIPT, report=(report := io.StringIO()), dump="dump.jsonl")
    dumped = [(f"{s['distortion']:.4g}", f"{s['best']:.4g}") for s in of_kind(read_dump("dump.jsonl"), "stage")]
    assert re.findall(r"curr: (\S+) best: (\S+)", report.getvalue()) == dumped


def test_a_csv_dump_has_the_same_stages_and_its_title_stays_text():
    results = run_script(SCRIPT, dump="dump.csv")
    with open("dump.csv", newline="") as file:
        assert {row["title"] for row in csv.DictReader(file)} == {"'=1+1,x"}
    stages = [stage._asdict() for result in results for stage in result.history]
    assert [{name: row[name] for name in stages[0]} for row in read_dump("dump.csv")] == stages


def test_a_dump_begun_late_describes_the_data_and_one_named_again_goes_on():
    Path("points.txt").write_text("1 2\n3 4\n")
    run_script(
        "read_data_pts points.txt kcenters 1 dump a run_kmeans swap dump b run_kmeans swap dump a run_kmeans swap"
    )
    assert read_dump("b")[1]["sha256"] == hashlib.sha256(b"1 2\n3 4\n").hexdigest()
    assert [record["search"] for record in of_kind(read_dump("a"), "result")] == [1, 2]


def test_files_of_format_version_1_open_whole():
    records = read_dump(SAMPLES / "dump-1.jsonl")
    assert len(records) == len((SAMPLES / "dump-1.jsonl").read_text().splitlines())
    assert [row["distortion"] for row in read_dump(SAMPLES / "dump-1.csv")] == [
        stage["distortion"] for stage in of_kind(records, "stage")
    ]
    for extension in ("txt", "csv", "npy"):
        assert read_points(SAMPLES / f"centers-1.{extension}").tolist() == records[-1]["centers"]


def test_damaged_dumps():
    text = (SAMPLES / "dump-1.jsonl").read_text()
    Path("cut").write_text(text[:-20])
    with pytest.warns(KmtestWarning, match="cut short"):
        assert read_dump("cut") == read_dump(SAMPLES / "dump-1.jsonl")[:-1]
    damaged = {
        "": ":1: this is not",
        text + "oops\n": "not a JSON",
        text.replace('"version": 1', '"version": 2'): "version 2",
    }
    for content, message in damaged.items():
        Path("bad").write_text(content)
        with pytest.raises(InputError, match=message):
            read_dump("bad")


@pytest.mark.parametrize("name", ["dump.jsonl.gz", "dump.csv.GZ"])
def test_a_dump_is_packed_if_its_name_says_so(name):
    results = run_script(SCRIPT, dump=name)
    packed = Path(name).read_bytes()
    assert gzip.decompress(packed).startswith(b"search," if "csv" in name else b"{")
    stages = [stage.distortion for result in results for stage in result.history]
    assert [record["distortion"] for record in of_kind(read_dump(name), "stage")] == stages
    Path(name).write_bytes(packed[:-12])
    with pytest.raises(InputError, match="cut short"):
        read_dump(name)


def test_a_closed_standard_input_is_no_dump(monkeypatch):
    monkeypatch.setattr("sys.stdin", None)
    with pytest.raises(InputError, match="standard input is closed"):
        read_dump("-")
