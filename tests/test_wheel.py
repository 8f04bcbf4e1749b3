"""A built wheel needs no compiler: with an empty cache, nothing imports numba. `make test-wheel` builds one."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from dask_processes import running_cluster

WHEEL = os.environ.get("KMTEST_WHEEL")
pytestmark = pytest.mark.skipif(not WHEEL, reason="KMTEST_WHEEL names no wheel")

EVERYTHING = """
import sys, numpy, kmtest
from kmtest.data.generators.recipe import DISTRIBUTIONS
from kmtest.engines import ENGINES, SPLIT_RULES
from kmtest.search.methods import METHODS
from kmtest.search.seeding import SEEDINGS
from release import user_program, user_program_1_1

assert "unpacked" in kmtest.__file__
for dim in (1, 2, 3, 4, 5, 40):
    points = [kmtest.generate(name, 200, dim) for name in DISTRIBUTIONS][0]
    for weights in (None, numpy.arange(200)):
        for engine in (name for name, record in ENGINES.items() if not record.sends_to):
            for method in METHODS:
                kmtest.cluster(points, 4, method, engine, weights=weights, max_stages=30, effort=0.01)
            for rule in SPLIT_RULES:
                kmtest.cluster(points, 4, "kmeans", engine, weights=weights, split_rule=rule, bucket_size=3)
        for init in SEEDINGS:
            kmtest.cluster(points, 4, "kmeans", init=init, weights=weights)
    kmtest.cluster(kmtest.generate("gauss", 90_000, dim), 70, effort=0.01, max_stages=40)
    points[::7, 0] = numpy.nan
    for weights in (None, numpy.arange(200)):
        kmtest.cluster(points, 4, weights=weights, missing="partial").predict(points)
        kmtest.KMeans(4, "kmeans", missing="partial").fit(points, None, weights).transform(points)
from scipy import sparse
vectors = (numpy.random.default_rng(0).normal(size=(9000, 600)) / numpy.arange(1, 601)).astype("f4")
for values in (vectors, sparse.random(9000, 3000, 0.003, random_state=0)):
    for metric in ("euclidean", "cosine"):
        for method in ("best", "kmeans", "mini-batch"):
            kmtest.cluster(values, 999 if values is vectors else 9, method, max_stages=5, metric=metric).predict(values)
kmtest.KMeans(4, "kmeans", init=numpy.eye(3000)[:4] * 9).fit(values).transform(values)
numpy.savetxt("large.csv", numpy.random.default_rng(0).random((50_000, 2)), delimiter=",")
kmtest.cluster_file("large.csv", 2, method="kmeans", model="m.json", table="t.parquet", report="r.html")
kmtest.predict_file("m.json", "t.parquet", table="t.csv", columns="1,2")
user_program.write_inputs()
kmtest.quantize("picture.png", 2, "dithered.png", dither=True)
user_program_1_1.write_inputs()
for part in user_program.PARTS + user_program_1_1.PARTS:
    part(sys.argv[1])
"""


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """The wheel, beside a numba that only says who has imported it."""
    with zipfile.ZipFile(WHEEL) as wheel:
        wheel.extractall(site := tmp_path / "unpacked")
    (site / "numba.py").write_text(
        f"import traceback\ntraceback.print_stack(file=open({str(tmp_path / 'numba.log')!r}, 'a'))\nraise ImportError"
    )
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(site), str(Path(__file__).parent), os.environ["PYTHONPATH"]]))
    monkeypatch.setenv("KMTEST_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)
    yield
    assert not Path("numba.log").exists(), Path("numba.log").read_text()
    assert not Path("cache").exists()


def test_every_method_engine_and_command(installed, tmp_path):
    with running_cluster(tmp_path, workers=1) as cluster:
        done = subprocess.run([sys.executable, "-c", EVERYTHING, cluster.address], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_compile_finds_nothing_to_do(installed):
    said = subprocess.run([sys.executable, "-m", "kmtest", "compile"], capture_output=True, text=True).stdout
    assert said.endswith(f"{said.split()[0]} in the package, 0 in the cache, 0 to compile.\n")


def test_the_tag_names_this_python_and_this_platform():
    from packaging.tags import sys_tags
    from packaging.utils import parse_wheel_filename

    (tag,) = parse_wheel_filename(Path(WHEEL).name)[3]
    assert tag in sys_tags() and tag.abi != "none" and tag.platform != "any"


@pytest.mark.parametrize(
    ("variables", "ending"),
    [({"KMTEST_PREBUILD": "no"}, "-py3-none-any.whl"), ({"NUMBA_CPU_FEATURES": "-64bit"}, ".whl")],
    ids=["turned off", "the compiler aborts"],
)
def test_a_build_without_kernels_still_succeeds(variables, ending, tmp_path):
    sdist = next(Path(WHEEL).parent.glob("*.tar.gz"))
    command = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--no-cache-dir", "-w", tmp_path, sdist]
    subprocess.run(command, env=os.environ | variables, check=True)
    (wheel,) = tmp_path.iterdir()
    names = zipfile.ZipFile(wheel).namelist()
    assert wheel.name.endswith(ending) and "kmtest/runtime/kernels.py" in names
    assert not any(name.endswith(".kernel") for name in names)
