import io
import re
import warnings
from pathlib import Path

import naive
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from search_checks import KMLTEST_METHODS

import kmtest
from kmtest import InputError, KmtestWarning, run_script
from kmtest.errors import KmtestError
from kmtest.script import reference
from kmtest.script.directives import DIRECTIVES
from kmtest.script.interpreter import Interpreter
from kmtest.script.stage_formula import stage_limit
from kmtest.script.words import Words
from kmtest.search.settings import NO_LIMIT

DATA = "seed 1 data_size 200 gen_data_pts kcenters 4 max_tot_stage 12 0 0 0 "


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def report_of(script, **options):
    run_script(script, report=(report := io.StringIO()), **options)
    return report.getvalue()


class Trickle:
    """A pipe that gives a few bytes at a time."""

    def __init__(self, content, size):
        self.file, self.size = io.BytesIO(content), size

    def read1(self, _):
        return self.file.read(self.size)


def words_of(file):
    words = Words("script", file)
    return [(word, words.line) for word in iter(words.next, None)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("size", [1, 5, 1000])
def test_words_survive_any_encoding_line_end_and_pace(encoding, end, size):
    text = "title café # über alles\n\ndim\u00a03\t#\nprint a#b\n# the end".replace("\n", end)
    expected = [("title", 1), ("café", 1), ("dim", 3), ("3", 3), ("print", 4), ("a#b", 4)]
    assert words_of(Trickle(text.encode(encoding), size)) == expected


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.binary(max_size=200), st.integers(4, 9))
def test_any_bytes_give_words_or_a_clean_error(content, size):
    try:
        words = words_of(Trickle(content, size))
    except InputError as error:
        assert "not a script" in str(error)
    else:
        assert all(word.split() == [word] and not word.startswith("#") for word, _ in words)


HARMLESS = [name for name in DIRECTIVES if not re.match("max_tot|lloyd_max|swap_max_tot|write_|dump|effort", name)]
ARGUMENTS = ["0", "1", "2", "-1", "0.5", "1e999", "nan", "2#", "#", "\n", "yes", "swap", "kmeans", "gauss", "drop", "é"]


@settings(derandomize=True, deadline=None, max_examples=300, suppress_health_check=list(HealthCheck))
@given(st.lists(st.tuples(st.sampled_from(HARMLESS), st.sampled_from(ARGUMENTS)), max_size=5))
def test_any_script_runs_or_names_its_line(pairs):
    script = DATA + " ".join(" ".join(pair) for pair in pairs) + "\nrun_kmeans hybrid"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", KmtestWarning)
        try:
            results = run_script(script)
        except KmtestError as error:
            assert re.match(r"<script>:\d+: \S", str(error))
        else:
            assert all(np.isfinite(result.centers).all() for result in results)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ("dim 2.5", "dim must be a whole number, at least 1 .* got '2.5'"),
        ("kcenters 0", "kcenters must be .* at least 1"),
        ("kcenters run_kmeans lloyd", "got 'run_kmeans'"),
        ("kcenters 201 run_kmeans lloyd", "k = 201 centers for n = 200"),
        ("title", "title needs a word, but the script ends"),
        ("damp_factor 0", "above 0 and at most 1"),
        ("init_prob_accept 1", "below 1"),
        ("min_consec_rdl -0.1", "at least 0"),
        ("std_dev 0,5", "decimal point"),
        ("std_dev nan", "must be a number"),
        ("data_size 1e12", "at most 2,147,483,647"),
        ("data_size 2e9 dim 1000 gen_data_pts", "GB of memory"),
        ("run_kmeans hybird", "allowed: lloyd, .* did you mean 'hybrid'"),
        ("distribution Gauss", "did you mean 'gauss'"),
        ("max_tot_stage -5 0 0 0 run_kmeans swap", "comes to -5"),
        ("gen_data_pts get_distortion", "needs centers"),
        ("read_data_pts nowhere.txt", "nowhere.txt"),
        ("include nowhere.in", "cannot read the script nowhere.in"),
        ("dump nowhere/dump.jsonl", "nowhere/dump.jsonl"),
    ],
)
def test_a_mistake_names_its_line_and_cause(mistake, message):
    report = io.StringIO()
    with pytest.raises(KmtestError, match=f"^<script>:3: .*{message}"):
        run_script(f"{DATA} run_kmeans swap\n\n{mistake}", report=report, dump="dump.jsonl")
    assert "(Final Center Points:" in report.getvalue()
    assert re.fullmatch("kmlocal: ERROR------->.+<-------------ERROR", report.getvalue().splitlines()[-1])
    assert [record["stages"] for record in kmtest.read_dump("dump.jsonl") if record["record"] == "result"] == [12]


def test_an_unknown_word_warns_with_the_nearest_name_and_is_an_error_when_strict():
    with pytest.warns(KmtestWarning, match="<script>:2: .*'kcentres'.* did you mean 'kcenters'"):
        assert len(run_script(DATA + "\nkcentres run_kmeans swap")) == 1
    with pytest.raises(InputError, match="kcentres"):
        run_script("kcentres", strict=True)


def test_numbers_in_any_notation_and_comments_between_arguments():
    (result,) = run_script("data_size 1e3 gen_data_pts max_tot_stage 7. # a\n 0 +0#b\n .0 run_kmeans swap")
    assert (len(result.labels), result.stages) == (1000, 7)


@pytest.mark.parametrize(
    ("formula", "limit"),
    [
        ((0, 3, 0, 2), 3600),
        ((5, 1, 1, 0), 5),
        ((0, 0, 0, 0), NO_LIMIT),
        ((0.5, 0, 0, 0), 0),
        ((0, 9, 9, 999), NO_LIMIT),
    ],
)
def test_the_stage_formula(formula, limit):
    assert stage_limit(formula, 20, 5000) == limit


def test_a_methods_own_limit_lasts_until_the_general_one_is_set():
    both = " run_kmeans lloyd run_kmeans swap "
    results = run_script(DATA + "lloyd_max_tot_stage 3 0 0 0" + both + "max_tot_stage 5 0 0 0" + both)
    assert [result.stages for result in results] == [3, 12, 5, 5]


def test_the_papers_methods_have_no_limit_until_one_is_set():
    slow = "distribution slow_line data_size 60 gen_data_pts gen_centers run_kmeans kmeans "
    free, limited = run_script(slow + "max_tot_stage 4 0 0 0 run_kmeans kmeans", engine="brute")
    assert (free.stages, free.stop, limited.stages, limited.stop) == (30, "converged", 4, "stage_limit")


@pytest.mark.parametrize(
    ("directives", "swaps"),
    [("", range(60, 61)), ("swap_max_run_stage 2 0 0 0", range(24, 25)), ("swap_min_run_gain 0.001", range(12, 60))],
)
def test_a_swap_stage_can_stop_early(directives, swaps):
    assert report_of(DATA + f"stats trace max_swaps 5 {directives} run_kmeans swap").count("swapping:") in swaps


def test_start_centers_last_until_the_data_k_or_init_change():
    def starts(between):
        results = run_script(DATA + f"sample_centers run_kmeans swap {between} run_kmeans lloyd")
        return [result.history[0].distortion for result in results]

    for between, kept in {"kcenters 4": True, "kcenters 3 kcenters 4": False, "init box": False}.items():
        assert (len(set(starts(between))) == 1) == kept
    assert len(set(starts("seed 1 gen_data_pts seed 2"))) == 2


def test_generated_centers_share_the_datas_clusters():
    script = "distribution clus_gauss colors 3 std_dev 1e-9 gen_data_pts kcenters 30 {} gen_centers get_distortion"
    shared, renewed = (
        float(report_of(script.format(word)).split("total_distort   =")[1].split()[0]) for word in ("", "new_clust")
    )
    assert shared < 1e-12 < renewed


def test_sampling_with_and_without_replacement():
    for answer, distinct in ("off", range(200, 201)), ("on", range(100, 160)):
        run_script(DATA + f"kcenters 200 replacement {answer} sample_centers write_centers {answer}.txt")
        assert len(np.unique(np.loadtxt(f"{answer}.txt"), axis=0)) in distinct


@pytest.mark.parametrize("extension", ["txt", "csv", "npy"])
def test_what_is_written_reads_back_exactly(extension):
    points, centers = f"points.{extension}", f"centers.{extension}"
    (first,) = run_script(
        DATA + f"write_data_pts {points} run_kmeans lloyd write_centers {centers} write_assignments labels"
    )
    assert np.array_equal(kmtest.read_points(points), kmtest.generate("uniform", 200))
    assert np.array_equal(np.loadtxt("labels"), first.labels)
    report = report_of(
        f"precision 12 read_data_pts {points} read_centers {centers} get_distortion write_assignments again"
    )
    assert f"total_distort   = {naive.sse(kmtest.read_points(points), first.centers):.12g}\n" in report
    assert Path("again").read_text() == Path("labels").read_text()


def test_start_centers_of_the_wrong_shape():
    Path("centers.csv").write_text("1,2,3\n4,5,6\n")
    with pytest.raises(InputError, match=r"\(2, 3\).*\(2, 2\)"):
        run_script(DATA + "read_centers centers.csv")


def test_a_file_gives_its_own_size_and_dimension_and_may_outgrow_the_first_data():
    np.savetxt("wide.txt", np.random.default_rng(0).random((500, 5)))
    (result,) = run_script("gen_data_pts read_data_pts wide.txt run_kmeans kmeans", engine="brute")
    assert (len(result.labels), result.centers.shape) == (500, (5, 5))


def test_columns_and_weights():
    Path("table.csv").write_text("x,junk,w\n0,5,3\n1,6,1\n10,9,1\n11,2,3\n")
    (result,) = run_script("columns x weights w read_data_pts table.csv kcenters 2 run_kmeans best", engine="brute")
    assert (sorted(result.centers[:, 0]), result.sse) == ([0.25, 10.75], 1.5)


def test_clusters_are_drawn_anew_for_another_dimension_and_the_datas_is_printed():
    report = report_of(DATA + "distribution clus_gauss gen_data_pts dim 5 distribution gauss gen_data_pts "
                       "distribution clus_gauss gen_data_pts dim 2 run_kmeans swap")  # fmt: skip
    assert "  dim              = 5\n" in report


@pytest.mark.parametrize("method", KMLTEST_METHODS)
def test_no_method_loops_at_distortion_zero(method):
    (result,) = run_script(f"data_size 5 gen_data_pts max_tot_stage 50 0 0 0 run_kmeans {method}")
    assert result.sse == 0 and 50 <= result.stages < 100


def test_far_from_the_origin_classic_reports_a_direct_sum():
    Path("far.txt").write_text("0 0\n1 0\n1000000000 0\n1000000001 0\n")
    with pytest.warns(KmtestWarning, match="engine auto"):
        (result,) = run_script("read_data_pts far.txt kcenters 2 run_kmeans lloyd")
    assert result.sse == naive.sse(np.loadtxt("far.txt"), result.centers) > 0


def test_validate_runs_without_the_table_and_a_mismatch_is_an_error(monkeypatch):
    from kmtest.engines.classic import Classic

    assert "Validating" not in report_of(DATA + "validate yes run_kmeans swap")
    monkeypatch.setattr(Classic, "labels", lambda self: np.zeros(self.data.n, np.int32))
    with pytest.raises(InputError, match="validate: "), pytest.warns(KmtestWarning):
        run_script(DATA + "validate yes run_kmeans swap")


def test_a_time_limit_ends_a_search_that_has_no_other():
    (result,) = run_script(DATA + "max_tot_stage 0 0 0 0 time_limit 0.05 run_kmeans hybrid")
    assert result.stop == "time_limit"
    assert result.distortion == min(stage.distortion for stage in result.history)


def test_include_is_relative_to_the_script_and_refuses_a_cycle():
    Path("sub").mkdir()
    Path("sub/a.in").write_text("kcenters 3 include b.in")
    Path("sub/b.in").write_text(DATA + "kcenters 2")
    assert run_script("include sub/a.in run_kmeans swap")[0].k == 2
    Path("sub/b.in").write_text("\ninclude a.in")
    with pytest.raises(InputError, match=r"sub/b\.in:2: include makes a cycle"):
        run_script("include sub/a.in")


def test_the_tree_listing_shows_each_rule_and_bucket():
    listings = {
        report_of(f"stats tree split_rule {rule} bucket_size 3 distribution laplace gen_data_pts")
        for rule in ("kd", "fair", "midpt", "sl_midpt", "sl_fair", "bbd")
    }
    assert len(listings) >= 5
    for listing in listings:
        sizes = [int(size) for size in re.findall(r"Leaf n=(\d+)", listing)]
        assert (sum(sizes), max(sizes)) == (100, 3)


def test_the_table_and_the_interpreter_agree():
    actions = {name.removeprefix("do_") for name in dir(Interpreter) if name.startswith("do_")}
    assert {name for name, directive in DIRECTIVES.items() if directive.is_action} <= actions <= set(DIRECTIVES)


def test_the_reference_page_is_current():
    page = Path(__file__).parents[2] / "docs" / "directives.md"
    assert page.read_text(encoding="utf-8") == reference.markdown() + "\n", "run: kmtest help --markdown"
