"""The whole file is checked before anything runs."""

import pytest
from experiment_files import SMALL, write
from in_process import kmtest_here

import kmtest
from kmtest.errors import InputError
from kmtest.experiment.grid_plan import Plan
from kmtest.experiment.spec import read_experiment

BASE = "settings:\n  distribution: uniform\n  run_kmeans: kmeans\n"
BOMB = "a: &a [x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"{new}: &{new} [{', '.join([f'*{old}'] * 9)}]\n" for old, new in zip("abcdefghi", "bcdefghij")
)


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        ("", 1, "empty"),
        ("- a\n", 1, "must be a mapping"),
        (BASE + "repeat: 3\n", 4, "did you mean 'repeats'"),
        (BASE + "  kcentres: 3\n", 4, "did you mean 'kcenters'"),
        (BASE + "grid:\n  repeats: [1, 2]\n", 5, "a variant may give its own"),
        (BASE + "  k: 3\n", 4, "did you mean 'kcenters'"),
        (BASE + "grid:\n  engine:\n    - brute\n    - elkin\n", 7, "did you mean 'elkan'"),
        (BASE + "  kcenters: 0\n", 4, "at least 1"),
        (BASE + "  kcenters: 2.5\n", 4, "whole number"),
        (BASE + "  kcenters: yes\n", 4, "got 'yes'"),
        (BASE + "  std_dev: .inf\n", 4, "got '.inf'"),
        (BASE + "  std_dev: 1e999\n", 4, "got '1e999'"),
        (BASE + "  kcenters:\n", 4, "has no value"),
        (BASE + "  kcenters: [2, 3]\n", 4, "belongs under `grid`"),
        (BASE + "  run_kmeans: swap\n", 4, "given twice"),
        (BASE + "grid: {kcenters: []}\n", 4, "empty list"),
        (BASE + "grid: {std_dev: [1, 1.0]}\n", 4, "twice"),
        (BASE + "grid: {max_tot_stage: [100, 0, 0, 0]}\n", 4, "one formula or four"),
        (BASE + "grid: {sse: {a: {dim: 2}}}\n", 4, "another name"),
        (BASE + "  write_centers: x\n", 4, "no place"),
        (BASE + '  title: "a\\nwrite_centers x"\n', 4, "one word"),
        (BASE + '  columns: "a quit"\n', 4, "one word"),
        (BASE + '  weights: "#"\n', 4, "one word"),
        (BASE + "  read_data_pts: e.yml\n", 4, "did you mean 'e.yaml'"),
        (BASE + '  read_data_pts: "a\\0b"\n', 4, "no file"),
        (BASE + "title: !!python/object/apply:os.getcwd []\n", 4, "tag"),
        (BASE + "title: &a [*a]\n", 4, "holds itself"),
        (BASE + "\tgrid: 1\n", 4, "not tabs"),
        (BASE + "title: \x07\n", 4, "control character"),
        (BASE + "---\na: b\n", 4, "another document"),
        (BASE + "figures: [{x: dim, y: sse}]\n", 4, "unknown axis"),
        (SMALL + "figures: [{x: kcenters, y: see}]\n", 5, "did you mean 'sse'"),
        (SMALL + "figures: [{x: stage, y: best, where: {kcenters: 4}}]\n", 5, "allowed: 2, 3"),
        (BASE + "grid: {kcenters: 1..1000, dim: 1..1000, colors: 1..1000}\n", 1, "1,000,000,000 cells"),
        (BASE + "grid: {kcenters: 1..2}\nrepeats: 60000\n", 1, "limit is 100,000"),
        (BASE + "grid: {kcenters: 1..99999999999}\n", 4, "limit"),
        (BASE + "  load_data: iris\n  read_image: e.yaml\n", 1, "both given"),
        ("settings: {distribution: gauss}\n", 1, "no method"),
        ("settings: {run_kmeans: best}\n", 1, "no data"),
        pytest.param(BOMB, None, "aliases", id="bomb"),
        pytest.param("[" * 1000, 1, "nested", id="deep"),
    ],
)
def test_a_mistake_is_refused_with_its_line(tmp_path, text, line, message):
    path = write(tmp_path, text)
    ran = kmtest_here("experiment", path, "-o", tmp_path / "out")
    assert ran.status == 1
    assert ran.err.startswith(f"{path}:{line}: " if line else f"{path}:")
    assert message in ran.err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("recipe", "message"),
    [("dim 2\ncolours 3", "r.in:2: unknown directive"), ("\n\ndump x", "r.in:3: "), ("include r.in", "itself")],
)
def test_recipes_are_checked_too(tmp_path, recipe, message):
    write(tmp_path, recipe, "r.in")
    assert message in kmtest_here("experiment --check", write(tmp_path, BASE + "  include: r.in\n")).err


def scripts(folder, text):
    return [cell.script.splitlines() for cell in Plan(read_experiment(str(write(folder, text)))).cells]


def test_values_mean_what_their_directives_take(tmp_path):
    given = "  data_size: 1e6\n  dim: 010\n  validate: true\n  replacement: no\n  header: no\n  std_dev: 1e-3\n"
    [script] = scripts(tmp_path, BASE + given + "  max_tot_stage: 1_000\n  lloyd_max_tot_stage: 1 2 3 4\n")
    assert set(script) >= {"data_size 1000000", "dim 10", "validate yes", "replacement off", "header no"}
    assert "std_dev 0.001" in script
    assert script.index("max_tot_stage 1000 0 0 0") < script.index("lloyd_max_tot_stage 1 2 3 4")


def test_the_grid_overrides_data_which_override_settings_which_override_recipes(tmp_path):
    write(tmp_path, "distribution gauss dim 9 colors 9 data_size 9 kcenters 9 gen_data_pts", "r.in")
    [script] = scripts(
        tmp_path,
        "grid: {dim: 1}\ndata: {a: {include: r.in, dim: 2, colors: 2}}\n"
        "settings: {dim: 3, colors: 3, data_size: 3, run_kmeans: best}\n",
    )
    assert set(script) >= {"dim 1", "colors 2", "data_size 3", "kcenters 9"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_any_ordinary_encoding(tmp_path, encoding):
    (tmp_path / "e.yaml").write_bytes(f"title: Pérez\n{SMALL}".replace("\n", "\r\n").encode(encoding))
    assert read_experiment(str(tmp_path / "e.yaml")).title == "Pérez"


def test_aliases_of_a_long_text_are_refused_before_they_fill_the_memory(tmp_path):
    (tmp_path / "e.yaml").write_text(f"title: &a {'x' * 100_000}\ngrid:\n  kcenters: [{'*a,' * 30_000}]")
    with pytest.raises(InputError, match=r"e\.yaml:\d: .* more than 4,000,000 characters"):
        kmtest.run_experiment(tmp_path / "e.yaml", check=True)
