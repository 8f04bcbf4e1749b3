"""A program written against release 1.1.0, with every function, class, argument, flag and directive that it added.

It must keep running, unedited, and keep its answers. With that release installed, this wrote the folder `1.1.0`:

    PYTHONPATH=tests python tests/release/user_program_1_1.py tests/release/1.1.0

Each part runs in an empty folder and returns its answers by name. Times, the choice of `auto` and the wording of
messages are no answers. Nor is the result of `best` on large data, unless it is asked for with `best_plan="trials"`.
"""

import json
import os
import pickle
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas
import scipy.io
import scipy.sparse
from release import user_program
from release.user_program import answer, blobs, checksum, digest, records, untimed

import kmtest

READING = {"separator": "semicolon", "decimal": "comma", "header": "yes", "encoding": "cp1251"}
READING_FLAGS = " ".join(f"--{name} {value}" for name, value in READING.items())
PLUGIN = """import kmtest

def halfway(points, start, weights, rng):
    for _ in range(3):
        start = (start + points[: len(start)]) / 2
        yield start

kmtest.register_method("halfway", halfway)
"""
SCRIPT = """seed 2 kcenters 3 sheet people exclude id truth kind missing partial standardize yes order size
read_data_pts people.xlsx best_plan trials run_kmeans best write_centers centers.txt write_assignments labels.txt
sheet - exclude - truth - missing error standardize no include distributions/clus_gauss.in data_size 200 gen_data_pts
kcenters 4 batch_size 32 run_kmeans mini-batch run_kmeans hartigan
metric cosine empty_clusters transfer engine shallot run_kmeans kmeans
"""
EXPERIMENT = {
    "title": "What release 1.1.0 added",
    "data": {
        "people": {"read_data_pts": "people.csv", "exclude": "id", "truth": "kind", "missing": "drop", "kcenters": 3},
        "drawn": {"include": "distributions/clus_gauss.in", "data_size": 200, "kcenters": 4},
    },
    "settings": {"standardize": "yes", "write_assignments": "yes"},
    "grid": {"run_kmeans": ["hartigan", "halfway"]},
    "repeats": 1,
    "summary": ["sse", "ari", "nmi", "reclassified_later"],
    "figures": [{"x": "seconds", "y": "best"}],
}


def command(line, stdin=""):
    """It looks the function up at each call, so that a test can put a quicker one in its place."""
    return user_program.command(line, stdin)


def people():
    """A table with an identifier, three coordinates of unequal scale, a class, weights and two missing values."""
    points = (blobs(90, 3) * [1, 100, 10]).round(2)
    points[[5, 40], [0, 2]] = np.nan
    table = pandas.DataFrame(points, columns=["height", "income", "age"])
    table.insert(0, "id", np.arange(1, 91))
    return table.assign(kind=np.where(points[:, 1] > 0, "high", "low"), w=np.resize([1, 2, 0.5], 90))


def coordinates():
    return people()[["height", "income", "age"]]


def word_counts():
    values = np.abs(blobs(120, 30) * 3).round()
    return scipy.sparse.csr_matrix(np.where(values > 2, values, 0))


def write_inputs():
    user_program.write_inputs()
    table = people()
    table.to_csv("people.csv", index=False)
    table.to_excel("people.xlsx", sheet_name="people", index=False)
    table.to_parquet("people.parquet", index=False)
    table.to_json("people.json", orient="records")
    table.to_json("people.jsonl", orient="records", lines=True)
    attributes = "".join(f"@attribute {name} numeric\n" for name in coordinates())
    rows = coordinates().to_csv(index=False, header=False, na_rep="?")
    Path("people.arff").write_text(f"@relation people\n{attributes}@data\n{rows}")
    scipy.sparse.save_npz("words.npz", word_counts())
    scipy.io.mmwrite("words.mtx", word_counts())
    Path("plugin.py").write_text(PLUGIN)
    Path("added.yaml").write_text(json.dumps(EXPERIMENT, indent=1))


def searches(_):
    points, found = blobs(dim=9), {}
    weights, with_missing = np.resize([1, 0, 2.5, 0.5], 300), coordinates().to_numpy()
    for method in ("hartigan", "mini-batch"):
        found[method] = answer(kmtest.cluster(points, 6, method, batch_size=64))
        found[f"{method}, weighted"] = answer(kmtest.cluster(points, 6, method, weights=weights, batch_size=64))
    for method in ("sklearn", "faiss", "bkmeans"):  # their results are other programs' to keep
        found[method] = kmtest.cluster(points, 6, method).k
    for engine in ("exponion", "shallot", "sketch", "sparse"):
        found[engine] = answer(kmtest.cluster(points, 20, "hybrid", engine, max_stages=20))
    for method in ("best", "kmeans", "mini-batch", "hybrid"):
        limit = 20 if method == "hybrid" else None
        for missing in ("partial", "drop"):
            result = kmtest.cluster(with_missing, 4, method, missing=missing, max_stages=limit)
            found[f"{method}, missing {missing}"] = answer(result)
        found[f"{method}, cosine"] = answer(kmtest.cluster(points, 6, method, metric="cosine", max_stages=limit))
        found[f"{method}, sparse"] = answer(kmtest.cluster(word_counts(), 5, method, max_stages=limit))
    for order in ("found", "size", "center", "unmatched"):
        found[f"order {order}"] = answer(kmtest.cluster(points, 6, init=points[:6], order=order))
    far_start = np.vstack([points[:5], np.full(9, 50)])
    found["transfer"] = answer(kmtest.cluster(points, 6, "kmeans", init=far_start, empty_clusters="transfer"))
    found["float32"] = answer(kmtest.cluster(points.astype(np.float32), 6))
    found["most values that keep their result"] = answer(kmtest.cluster(blobs(2**12, 2**5), 9))
    found["trials"] = answer(kmtest.cluster(blobs(2**12, 2**9), 9, effort=0.05, best_plan="trials"))
    found["trials, few dimensions"] = answer(kmtest.cluster(blobs(20_000, 9), 9, effort=0.2, best_plan="trials"))
    return found


def described(model):
    return {"centers": checksum(model.centers), "columns": model.columns}


def models(_):
    result = kmtest.cluster(coordinates(), 3, missing="partial")
    result.save("model.json")
    model, reordered = kmtest.load_model(path="model.json"), people().iloc[:, ::-1]
    model.save(path="again.json")
    return {
        "result": [result.columns, result.metric, result.agreement, digest(result.predict(reordered))],
        "model": described(model) | {"is a Model": isinstance(model, kmtest.Model)},
        "labels": [digest(model.predict(points=reordered, missing=rule)) for rule in (None, "partial", "drop")],
        "saved again": described(kmtest.load_model("again.json")),
    }


def own_methods(_):
    kmtest.load_plugin("plugin.py")
    kmtest.register_method("stay", lambda points, start, weights, rng: start, takes_gaps=True)
    found = {name: kmtest.cluster(coordinates(), 3, name, missing="partial") for name in ("halfway", "stay")}
    return {name: [checksum(result.centers), result.sse, result.stages] for name, result in found.items()}


def files(_):
    from PIL import Image

    said, blocks = [], []
    outputs = {"labels": "l.txt", "centers": "c.csv", "plot": "k.png", "table": "t.xlsx", "report": "r.html"}
    reading = {"exclude": "id", "truth": "kind", "weights": "w", "sheet": "people", "missing": "partial"}
    steering = {"init": "box", "standardize": True, "seed": 2, "method": "kmeans", "strict": True, "say": said.append}
    clustering = kmtest.cluster_file(
        "people.xlsx", range(2, 5), model="m.json", dump="d.jsonl", **outputs, **reading, **steering
    )
    figures = kmtest.predict_file(
        model="m.json", data="people.csv", labels="p.txt", table="p.parquet", threads=1, engine="auto", strict=True
    )
    kmtest.predict_file(kmtest.load_model("m.json"), ["people.parquet", "people.parquet"], take=blocks.append)
    picture = kmtest.quantize(
        image="picture.png", k=4, output="q.png", block=1, dither=True, seed=2, dump="q.jsonl", say=said.append
    )
    found = {
        "chosen": [clustering.result.sse, checksum(clustering.result.centers), clustering.columns],
        "labels": digest(clustering.labels),
        "range": [[result.sse for result in clustering.results], list(clustering.silhouettes)],
        "records": [untimed(record) for record in clustering.records()],
        "summaries": [isinstance(each.summary(), str) for each in (clustering, picture)],
        "written": [Path(name).stat().st_size > 0 for name in outputs.values()],
        "predicted": [untimed(figures), digest(np.loadtxt("p.txt")), digest(np.concatenate(blocks))],
        "table": pandas.read_parquet("p.parquet").columns.tolist(),
        "picture": [picture.result.sse, [untimed(record) for record in picture.records()], bool(picture.figures)],
        "pixels": digest(Image.open("q.png").convert("RGB")),
    }
    for name in ("csv", "xlsx", "parquet", "json", "jsonl", "arff"):
        points = kmtest.read_points(f"people.{name}", columns="height..age", missing="drop")
        found[f"read {name}"] = checksum(points)
    found["sparse"] = [kmtest.cluster_file(f"words.{name}", 4, say=said.append).result.sse for name in ("npz", "mtx")]
    return found


def fitted_mini_batch():
    model = kmtest.MiniBatchKMeans(4, random_state=0)
    for batch in np.split(blobs(), 3):
        model.partial_fit(batch)
    return model


def estimators(_):
    points, weights, found = blobs(dim=3), np.resize([1, 2, 0.5], 300), {}
    every = {"init": "random", "max_iter": 5, "batch_size": 50, "verbose": 0, "compute_labels": True, "tol": 1e-6}
    every |= {"max_no_improvement": 4, "init_size": 90, "n_init": 2, "reassignment_ratio": 0.1, "threads": 1}
    added = {"missing": "partial", "order": "size", "best_plan": "trials", "method": "auto", "random_state": 0}
    fitted = {
        "KMeans": kmtest.KMeans(4, **added),
        "KMeans, cosine": kmtest.KMeans(4, metric="cosine", random_state=0),
        "KMeans from a start": kmtest.KMeans(4, init=points[:4]),
        "MiniBatchKMeans": kmtest.MiniBatchKMeans(n_clusters=4, random_state=1, missing="drop", **every),
        "MiniBatchKMeans, cosine": kmtest.MiniBatchKMeans(4, random_state=1, metric="cosine"),
    }
    for name, model in fitted.items():
        model.fit(points, sample_weight=weights)
        found[name] = [checksum(model.cluster_centers_), digest(model.labels_), model.inertia_, model.score(-points)]
        found[name] += digest(model.predict(-points)), checksum(model.transform(points))
    found["partial_fit"] = checksum(fitted_mini_batch().partial_fit(blobs(), None, weights).cluster_centers_)
    centers, labels, inertia, iterations = kmtest.k_means(
        points, 4, sample_weight=weights, init="random", n_init=2, max_iter=9, random_state=0, return_n_iter=True
    )
    found["k_means"] = [checksum(centers), digest(labels), inertia, iterations]
    centers, rows = kmtest.kmeans_plusplus(points, 4, sample_weight=weights, random_state=0, n_local_trials=2)
    found["kmeans_plusplus"] = [checksum(centers), digest(rows)]
    return found


def commands(_):
    results = kmtest.run_script(SCRIPT)
    return {
        "script": [answer(result) | {"agreement": result.agreement} for result in results],
        "written": [checksum(np.loadtxt("centers.txt")), digest(np.loadtxt("labels.txt"))],
        "cluster": records(
            "cluster people.xlsx -k 3 --sheet people --exclude id,w --truth kind --missing drop --order center "
            "--best-plan trials --table t.csv --report r.html --model m.json"
        ),
        "table": pandas.read_csv("t.csv").fillna(-1).to_dict("list"),
        "cosine": records("cluster words.npz -k 3 --metric cosine --method mini-batch --batch-size 16"),
        "rare settings": records("cluster plain.csv -k 3 --method lloyd --damp-factor 0.5 --max-stages 9"),
        "plug-in": records("cluster plain.csv -k 3 --plugin plugin.py --method halfway")[0]["sse"],
        "printed labels": command("predict m.json people.parquet"),
        "predict": records(
            "predict m.json people.xlsx --sheet 1 --truth kind --weights w --exclude id --missing partial "
            "--labels p.txt --table p.tsv --threads 2 --engine auto --strict"
        ),
        "by position": records(f"predict m.json table.csv --columns x..z {READING_FLAGS}"),
        "dither": records("quantize picture.png -k 3 -o a.png --dither --plugin plugin.py"),
        "script's plug-in": "halfway" in command("--plugin plugin.py", "gen_data_pts run_kmeans halfway"),
    }


def experiments(_):
    command("experiment added.yaml --plugin plugin.py -o by-command")
    kmtest.load_plugin("plugin.py")
    said = []
    ran = kmtest.run_experiment("added.yaml", output="by-call", jobs=1, data=".", trial=False, say=said.append)
    measures = [[float(row[name]) for name in ("sse", "ari", "nmi")] for row in ran.rows]
    return {
        "command": sorted(user_program.experiment_rows("by-command").values()),
        "call": [ran.cells, ran.failed, bool(ran.summary), measures],
        "check": kmtest.run_experiment(file="added.yaml", check=True).cells,
    }


def on_a_cluster(scheduler):
    command("cluster plain.csv -k 3 --model m.json")
    return {
        "command": records(f"predict m.json plain.csv plain.csv --engine dask --scheduler {scheduler}"),
        "call": untimed(kmtest.predict_file("m.json", "plain.csv", scheduler=scheduler)),
        "mini-batch": records(f"cluster plain.csv -k 3 --method mini-batch --scheduler {scheduler}"),
    }


PARTS = (searches, models, own_methods, files, estimators, commands, experiments, on_a_cluster)

# For each stored model: the flags that wrote it, and rows for it to label.
MODELS = {
    "plain": ("people.csv --columns height..age --missing drop", coordinates),
    "standardized": ("people.csv --columns height..age --missing drop --standardize", coordinates),
    "cosine": ("words.npz --metric cosine", word_counts),
    "missing": ("people.csv --columns height..age --standardize", coordinates),
    "sparse": ("words.npz", word_counts),
}


def stored_objects():
    return {
        "model": kmtest.cluster_file("people.csv", 3, columns="height..age", standardize=True, say=str).result.model,
        "result": kmtest.cluster(coordinates(), 3, missing="partial"),
        "file-result": kmtest.cluster_file("people.csv", 3, columns="height..age", standardize=True, say=str).result,
        "kmeans": kmtest.KMeans(3, missing="partial", random_state=0).fit(coordinates()),
        "mini-batch": fitted_mini_batch(),
    }


def store(folder):
    """Write what users keep, and return the labels that each gave. Run it after `write_inputs`."""
    labels = {}
    for name, (flags, rows) in MODELS.items():
        command(f"cluster {flags} -k 3 --model {folder / name}.json")
        labels[f"{name}.json"] = digest(kmtest.load_model(folder / f"{name}.json").predict(rows()))
    for name, stored in stored_objects().items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(stored))
        labels[f"{name}.pickle"] = digest(stored.predict(blobs() if name == "mini-batch" else coordinates()))
    return labels


def main(folder):
    from dask_processes import running_cluster

    folder.mkdir()
    answers = {}
    with tempfile.TemporaryDirectory() as scratch, running_cluster(Path(scratch), workers=1) as cluster:
        for part in (*PARTS, store):
            os.chdir(tempfile.mkdtemp(dir=scratch))
            write_inputs()
            answers[part.__name__] = part(folder if part is store else cluster.address)
    lines = (
        f" {json.dumps(f'{part}: {name}')}: {json.dumps(value)}"
        for part, found in answers.items()
        for name, value in found.items()
    )
    (folder / "answers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
