"""A program written against release 1.0.0, which uses every public function, argument, flag and directive.

It must keep running, unedited, and keep its answers. With that release installed, this wrote the folder `1.0.0`:

    PYTHONPATH=tests python tests/release/user_program.py tests/release/1.0.0

Each part runs in an empty folder and returns its answers by name. Times and the choice of `auto` are no answers.
"""

import csv
import hashlib
import io
import json
import os
import pickle
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import kmtest

KMLTEST_METHODS = ["lloyd", "swap", "hybrid", "EZ-hybrid"]
METHODS = [*KMLTEST_METHODS, "kmeans", "singlepnt", "lazy", "global", "fast-global", "best"]
SEEDINGS = ["sample", "kmeans++", "box", "bradley-fayyad", "kd-buckets", "kmeans-parallel"]
PAPER_ENGINES = "classic brute kd-center blacklist compare sort elkan hamerly drake annular heap".split()  # noqa: SIM905
ENGINES = [*PAPER_ENGINES, "auto", "filter", "yinyang"]  # the last three may be tuned, so their pairs are no answer
DISTRIBUTIONS = ["uniform", "gauss", "laplace", "co_gauss", "co_laplace", "clus_gauss", "clus_orth_flats"]
DISTRIBUTIONS += ["clus_ellipsoids", "multi_clus", "slow_line"]

SEARCH_KEYWORDS = {
    "lloyd": {"damp_factor": 0.7, "max_run_stage": 4, "min_accum_rdl": 0.3},
    "swap": {"max_swaps": 4, "swap_limit": 3, "swap_min_run_gain": 0.01},
    "hybrid": {"min_consec_rdl": 0.02, "init_prob_accept": 0.3, "temp_run_length": 5, "temp_reduc_fact": 0.5},
    "kmeans": {"tolerance": 0.01, "time_limit": 1000, "engine": "blacklist", "split_rule": "kd", "bucket_size": 4},
    "lazy": {"lazy_eps": 0.3, "empty_clusters": "drop", "init": "box", "rng": "windows"},
    "global": {"global_buckets": 9, "threads": 2},
    "best": {"effort": 0.3, "seed": 5},
    "EZ-hybrid": {"engine": None, "init": None},
}

SETTINGS = """distribution clus_ellipsoids data_size 90 dim 2 colors 3 std_dev 0.1 std_dev_lo 0.2 std_dev_hi 0.4
corr_coef 0.3 max_clus_dim 2 rng solaris seed 4 columns * weights - separator auto decimal auto header auto
encoding auto image_block 1 kcenters 3 init box replacement on time_limit 1000 empty_clusters relocate effort 0.2
lazy_eps 0.1 global_buckets 6 damp_factor 0.9 max_run_stage 3 min_accum_rdl 0.2 max_swaps 3 swap_min_run_gain 0.02
min_consec_rdl 0.05 init_prob_accept 0.4 temp_run_length 6 temp_reduc_fact 0.6 engine brute threads 2 split_rule kd
bucket_size 2 stats stage precision 7 title first print_points no show_assignments no validate yes"""
FORMULAS = {"max_tot_stage": 9, "lloyd_max_tot_stage": 7, "swap_max_tot_stage": 5, "swap_max_run_stage": 2}
SCRIPT = f"""{SETTINGS} {" ".join(f"{name} {limit} 0 0 0" for name, limit in FORMULAS.items())}
dump run.jsonl print hello new_clust gen_data_pts {" ".join(f"run_kmeans {method}" for method in METHODS)}
write_data_pts points.txt write_centers centers.txt write_assignments labels.txt
gen_centers get_distortion sample_centers get_distortion read_centers centers.txt get_distortion
read_data_pts points.txt sample_data_pts 12 print_points yes print_assignments yes temp_reduc_factor 0.5
stats tree run_kmeans hybrid stats summary print_points no show_assignments no
image_block 2 read_image picture.png include more.in load_data iris include more.in quit run_kmeans kmeans
"""
EXPERIMENT = {
    "title": "Every setting",
    "notes": "Its cells keep their names, or a stored folder would run again.",
    "settings": dict(zip(SETTINGS.split()[::2], SETTINGS.split()[1::2])) | FORMULAS,
    "data": {"drawn": {}, "file": {"read_data_pts": "$DATA/plain.csv", "origin": "made here"}},
    "grid": {"run_kmeans": ["swap", "best"]},
    "repeats": 1,
    "redraw": "points",
    "summary": ["sse"],
    "figures": [{"x": "run_kmeans", "y": "sse"}],
}


def blobs(n=300, dim=2):
    return kmtest.generate("clus_gauss", n, dim, seed=3, colors=7, std_dev=0.15)


def digest(integers):
    return hashlib.sha256(np.asarray(integers, "<i8").tobytes()).hexdigest()[:16]


def checksum(values):
    """One number that any change of a value, or of their order, would move."""
    values = np.ravel(values)
    return float((np.abs(values) + values / 2) @ np.sqrt(np.arange(1, len(values) + 1)))


def answer(result):
    return {
        "method": result.method,
        "k": result.k,
        "centers": checksum(result.centers),
        "labels": digest(result.labels),
        "sizes": digest(result.sizes),
        "costs": checksum(result.costs),
        "sse": result.sse,
        "distortion": result.distortion,
        "stages": result.stages,
        "stop": result.stop,
        "reclassified": result.reclassified,
        "moves": " ".join(dict.fromkeys(stage.move for stage in result.history)),
        "history": checksum([[stage.stage, stage.run, stage.distortion, stage.best] for stage in result.history]),
        "smaller": [smaller.sse for smaller in result.smaller],
    }


def untimed(record):
    varying = ("seconds", "build_seconds", "kmtest", "engine", "pairs", "sha256", "threads")
    return {key: untimed(v) if isinstance(v, dict) else v for key, v in record.items() if key not in varying}


def report_digest(text):
    return hashlib.sha256(re.sub(r"\S+(?= sec)", "?", text.split("\n", 7)[7]).encode()).hexdigest()[:16]


def command(line, stdin=""):
    done = subprocess.run([sys.executable, "-m", "kmtest", *line.split()], input=stdin, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def records(line):
    return [untimed(json.loads(record)) for record in command(f"{line} --json").splitlines()]


def write_inputs():
    from PIL import Image

    points = blobs(60, 3).round(3)
    np.savetxt("plain.csv", points[:, :2], "%.3f", ",", header="x,y", comments="")
    rows = [f"Ж{i};{x};{y};{z};{i % 3}".replace(".", ",") for i, (x, y, z) in enumerate(points.tolist())]
    Path("table.csv").write_text("\n".join(["имя;x;y;z;w", *rows]), encoding="cp1251")
    Image.fromarray((np.arange(12 * 16 * 3) ** 2 % 251).astype(np.uint8).reshape(12, 16, 3)).save("picture.png")
    Path("more.in").write_text("run_kmeans kmeans")
    Path("script.in").write_text(SCRIPT)
    Path("every.yaml").write_text(json.dumps(EXPERIMENT, indent=1))


def searches(_):
    found, weights = {}, np.resize([1, 0, 2.5, 0.5], 300)
    for dim in (2, 9):
        points = blobs(dim=dim)
        for method in METHODS:
            limit = 30 if method in KMLTEST_METHODS else None
            found[f"{method}, d = {dim}"] = answer(kmtest.cluster(points, 6, method, max_stages=limit))
            weighted = kmtest.cluster(points, 6, method=method, weights=weights, max_stages=limit)
            found[f"{method}, d = {dim}, weighted"] = answer(weighted)
        for init in SEEDINGS:
            found[f"{init}, d = {dim}"] = answer(kmtest.cluster(points, 9, "kmeans", init=init, max_stages=0))
            found[f"{init}, d = {dim}, weighted"] = answer(
                kmtest.cluster(points, 9, "kmeans", "auto", init, 2, weights)
            )
        for engine in ENGINES:
            result = kmtest.cluster(points, 20, "hybrid", engine, points[:20], 7, None, 25, 1, 1)
            found[f"{engine}, d = {dim}"] = answer(result) | {"pairs": result.pairs * (engine in PAPER_ENGINES)}
    for method, keywords in SEARCH_KEYWORDS.items():
        found[f"{method}, with settings"] = answer(kmtest.cluster(blobs(), 12, method, max_stages=40, **keywords))
    large = blobs(90_000)
    found["best, on a line"] = answer(kmtest.cluster(points=large[:2000, 0], k=5))
    found["best, large"] = answer(kmtest.cluster(large, 20, effort=0.05))
    for init in SEEDINGS:
        found[f"{init}, large"] = answer(kmtest.cluster(large, 70, "kmeans", init=init, max_stages=0))
    assert kmtest.cluster(blobs(), 2, seed=None).k == 2
    return found


def data_and_scripts(_):
    recipe = {"colors": 3, "std_dev": 0.2, "std_dev_lo": 0.3, "std_dev_hi": 0.5, "corr_coef": 0.6, "max_clus_dim": 2}
    found = {name: checksum(kmtest.generate(name, 50, 3, 2, **recipe)) for name in DISTRIBUTIONS}
    found["windows"] = checksum(kmtest.generate(distribution="gauss", n=9, dim=1, seed=8, rng="windows"))
    dialect = {"separator": "semicolon", "decimal": "comma", "header": "yes", "encoding": "cp1251"}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found["read"] = checksum(kmtest.read_points(path="table.csv", **dialect))
    found["warnings"] = [each.category is kmtest.KmtestWarning for each in caught]
    found["chosen"] = checksum(
        kmtest.read_points("table.csv", dim=2, limit=9, columns=["z", 2], weights="w", **dialect)
    )
    report = io.StringIO()
    found["script"] = [answer(result) for result in kmtest.run_script(SCRIPT, report=report, strict=True)]
    found["report"] = report_digest(report.getvalue())
    kmtest.run_script(text="gen_data_pts run_kmeans lloyd", dump="short.jsonl", kcenters=2, data_size=3, engine="auto")
    found["dump"] = [untimed(record) for record in kmtest.read_dump(path="short.jsonl") if record.get("stage", 0) < 2]
    try:
        kmtest.cluster([1, 2], 3)
    except kmtest.InputError as error:
        found["error"] = isinstance(error, ValueError)
    return found


def fitted_estimator():
    return kmtest.KMeans(4, random_state=1).fit(blobs())


def estimator(_):
    points, weights, found = blobs(), np.resize([1, 2, 0.5], 300), {}
    every = {"init": "random", "n_init": 3, "max_iter": 4, "tol": 0.01, "verbose": 0, "random_state": 2, "copy_x": True}
    models = {
        "default": fitted_estimator(),
        "positional": kmtest.KMeans(5, "kmeans", random_state=0),
        "every argument": kmtest.KMeans(
            n_clusters=5, method="kmeans", algorithm="elkan", engine="hamerly", effort=2, threads=1, **every
        ),
        "given start": kmtest.KMeans(5, "kmeans", init=points[:5], n_init=1),
        "callable": kmtest.KMeans(5, "lazy", init=lambda X, k, random_state: X[:k], random_state=0),
    }
    for name, model in models.items():
        model.fit(points, None, sample_weight=weights)
        found[name] = [checksum(model.cluster_centers_), digest(model.labels_), model.inertia_, model.n_features_in_]
        found[name] += digest(model.predict(-points)), checksum(model.transform(points)), model.score(points, None, 2)
        found[name] += digest(model.fit_predict(points)), checksum(model.fit_transform(points))
    return found


def commands(_):
    from PIL import Image

    steering = "--effort 0.2 --seed 3 --engine hamerly --threads 2 --time-limit 1000 --max-stages 30 --strict"
    steering += " --empty-clusters relocate --lazy-eps 0.2 --global-buckets 8 --dump steps.jsonl"
    dialect = "--separator semicolon --decimal comma --header yes --encoding cp1251"
    found = {
        "cluster": records(
            f"cluster table.csv -k 2..5 --columns x..y --weights w --standardize --method fast-global --init box "
            f"--labels labels.txt --centers centers.csv --plot k.png {steering} {dialect}"
        ),
        "labels": digest(np.loadtxt("labels.txt")),
        "centers": checksum(kmtest.read_points("centers.csv")),
        "from centers": records("cluster plain.csv --init centers.csv --method kmeans"),
        "summary": command("cluster - -k 3", Path("plain.csv").read_text()).partition("search ")[0],
        "quantize": records(f"quantize picture.png -k 4 -o a.png --block 2 --init sample --method lazy {steering}"),
        "colours": command("quantize picture.png -k 5 --output b.png").partition("search ")[0],
        "pixels": [digest(Image.open(name).convert("RGB")) for name in ("a.png", "b.png")],
        "stdin": report_digest(command("", "gen_data_pts run_kmeans hybrid")),
        "short flags": report_digest(command("-i script.in -o report.txt") + Path("report.txt").read_text()),
    }
    Path("small.in").write_text("gen_data_pts run_kmeans swap")
    flags = "--input small.in --output - --dump steps.csv --engine elkan --rng windows --threads 1 --strict"
    found["long flags"] = report_digest(command(flags))
    command("plot steps.csv -o stages.png --x time")
    command("plot steps.jsonl --output stages.svg")
    found["figures"] = [Path(name).stat().st_size > 1000 for name in ("k.png", "stages.png", "stages.svg")]
    found["help"] = ["kcenters" in command(line) for line in ("help", "help kcenters", "help --markdown")]
    found["version"] = command("--version") == f"kmtest {kmtest.__version__}\n"
    found["compile"] = "--dim" in command("compile -h")
    return found


def experiment_rows(folder):
    with open(Path(folder, "results.csv"), newline="") as file:
        return {row["cell"]: [float(row["sse"]), row["stages"]] for row in csv.DictReader(file)}


def experiments(_):
    command("experiment every.yaml --data . -j 2")
    command("experiment every.yaml --data . --trial --jobs 1 --output trial")
    return {
        "check": command("experiment every.yaml --check --data ."),
        "rows": experiment_rows("every-results"),
        "trial": experiment_rows("trial"),
    }


def on_a_cluster(scheduler):
    import dask.array

    points, found = blobs(3000), {}
    lazy = dask.array.from_array(points, (1000, 2))
    for method, init in [("best", "kmeans++"), ("kmeans", "box"), ("hybrid", "sample")]:
        result = kmtest.cluster(lazy, 5, method, init=init, max_stages=8, effort=0.1, scheduler=scheduler)
        result.labels = result.labels.compute(scheduler="sync")
        found[method] = answer(result)
    found["sent out"] = answer(kmtest.cluster(points, 5, "kmeans", "dask", max_stages=2, scheduler=scheduler))
    there = f"--scheduler {scheduler}"
    found["script"] = report_digest(command(there, "gen_data_pts max_tot_stage 3 0 0 0 run_kmeans swap"))
    found["files"] = records(
        f"cluster plain.csv plain.csv -k 2..3 --standardize --method kmeans --labels l.txt {there}"
    )
    found["labels"] = digest(np.loadtxt("l.txt"))
    command(f"experiment every.yaml --data . -o remote {there}")
    return found | {"rows": experiment_rows("remote")}


PARTS = (searches, data_and_scripts, estimator, commands, experiments, on_a_cluster)


def stored_result():
    return kmtest.cluster(blobs(), 4, "global")


def store(folder):
    """What users keep. Run it after `write_inputs`."""
    command("cluster plain.csv -k 3 --method kmeans --dump dump.jsonl --centers centers.csv")
    command("cluster plain.csv -k 3 --method kmeans --dump dump.csv --centers centers.npy")
    command("cluster plain.csv -k 3 --method kmeans --centers centers.txt")
    command("experiment every.yaml --data . -o every-results")
    shutil.copytree("every-results", folder / "every-results")
    for name in ("plain.csv", "every.yaml", "dump.jsonl", "dump.csv", "centers.csv", "centers.npy", "centers.txt"):
        shutil.copy(name, folder)
    (folder / "result.pickle").write_bytes(pickle.dumps(stored_result()))
    (folder / "kmeans.pickle").write_bytes(pickle.dumps(fitted_estimator()))


def main(folder):
    from dask_processes import running_cluster

    folder.mkdir()
    answers = {}
    with tempfile.TemporaryDirectory() as scratch, running_cluster(Path(scratch), workers=1) as cluster:
        for part in (*PARTS, store):
            os.chdir(tempfile.mkdtemp(dir=scratch))
            write_inputs()
            answers[part.__name__] = part(folder if part is store else cluster.address)
    del answers["store"]
    lines = (
        f" {json.dumps(f'{part}: {name}')}: {json.dumps(value)}"
        for part, found in answers.items()
        for name, value in found.items()
    )
    (folder / "answers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
