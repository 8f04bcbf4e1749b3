"""The binary formats of vectors, and the narrow types of numbers that they hold."""

from pathlib import Path

import h5py
import ml_dtypes
import numpy as np
import pytest
import safetensors.numpy
from in_process import kmtest_here

import kmtest

VALUES = np.random.default_rng(0).integers(0, 100, (50, 6))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def after_lengths(dtype):
    return lambda path: Path(path).write_bytes(b"".join(b"\6\0\0\0" + row.tobytes() for row in VALUES.astype(dtype)))


def after_shape(dtype):
    return lambda path: Path(path).write_bytes(np.array(VALUES.shape, "<u4").tobytes() + VALUES.astype(dtype).tobytes())


def hdf5(path, **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("group/train", data=VALUES.astype(np.float16), **options)


WRITERS = {
    "d.fvecs": after_lengths("<f4"),
    "d.bvecs": after_lengths("u1"),
    "d.fbin": after_shape("<f4"),
    "d.u8bin": after_shape("u1"),
    "d.npy": lambda path: np.save(path, VALUES.astype(np.int8)),
    "d.npz": lambda path: np.savez(path, train=VALUES.astype(np.float16)),
    "z.npz": lambda path: np.savez_compressed(path, train=VALUES),
    "d.safetensors": lambda path: safetensors.numpy.save_file({"train": VALUES.astype(ml_dtypes.bfloat16)}, path),
    "d.h5": hdf5,
    "z.h5": lambda path: hdf5(path, compression="gzip"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_format_is_read_whole_and_in_blocks_and_not_if_it_is_cut_short(name):
    WRITERS[name](name)
    assert np.asarray(kmtest.read_points(name), float).tolist() == VALUES.tolist()
    record = kmtest_here(f"cluster {name} -k 3 --sample 20 --json --labels l.npy --model m.npz").records[0]
    assert np.load("l.npy").tolist() == kmtest.load_model("m.npz").predict(VALUES).tolist()
    assert sum(record["sizes"]) == 50
    Path(name).write_bytes(Path(name).read_bytes()[:-3])
    ran = kmtest_here(f"cluster {name} -k 3")
    assert ran.status == 1 and name in ran.err and "cut short" in ran.err
    assert "row 50" in ran.err or name.endswith((".npz", ".h5"))


def test_one_of_several_arrays_is_chosen_by_name():
    arrays = {"train": VALUES.astype(np.float32), "test": VALUES[:7].astype(np.float32)}
    np.savez("d.npz", **arrays)
    safetensors.numpy.save_file(arrays, "d.safetensors")
    with h5py.File("d.h5", "w") as file:
        file.update(arrays)
    for name in ("d.npz", "d.safetensors", "d.h5"):
        assert len(kmtest.read_points(name, array="test")) == 7
        assert "--array" in kmtest_here(f"cluster {name} -k 2").err
        assert "'train'" in kmtest_here(f"cluster {name} -k 2 --array trian").err


def test_nothing_is_unpickled():
    class Trap:
        def __reduce__(self):
            return Path("unpickled").touch, ()

    np.savez("d.npz", record=np.array([Trap()]), centers=np.array([Trap()]))
    for command in ("cluster d.npz --array record -k 1", "predict d.npz d.npz"):
        assert kmtest_here(command).status == 1
    assert not Path("unpickled").exists()


@pytest.mark.filterwarnings("ignore::kmtest.KmtestWarning")
@pytest.mark.parametrize("name", [*(name for name in WRITERS if not name.endswith(".h5")), "model.npz"])
def test_damaged_bytes_give_points_or_one_error(name):
    is_model = name == "model.npz"
    (kmtest.cluster(VALUES, 3, "kmeans").save if is_model else WRITERS[name])(name)
    sound, random, refused = Path(name).read_bytes(), np.random.default_rng(1), 0
    for _ in range(250):
        content = bytearray(sound)
        for place in random.integers(random.choice([8, 120, len(sound)]), size=random.integers(1, 4)):
            content[place] = random.choice([0, 255, 127, 48 + random.integers(10), random.integers(256)])
        Path(name).write_bytes(content[: random.choice([len(sound), random.integers(len(sound))], p=[0.8, 0.2])])
        try:
            kmtest.load_model(name) if is_model else kmtest.read_points(name, missing="error")
        except kmtest.InputError as error:
            assert name in str(error)
            refused += 1
    assert refused > 20


@pytest.mark.parametrize("dtype", [np.float16, ml_dtypes.bfloat16, np.int8, np.uint8], ids=lambda each: each.__name__)
@pytest.mark.parametrize(("n", "dim"), [(300, 3), (4200, 37)])
def test_a_narrow_type_gives_the_result_of_float64(dtype, n, dim):
    random = np.random.default_rng(2)
    points = random.normal(size=(n, dim)) * 9 + 30 * random.integers(2, size=(n, 1))
    points = np.abs(points) * 3 if dtype is np.uint8 else points
    points[0, :2] = 1e-7, 0  # The first is subnormal as a float16.
    points = points.astype(dtype)
    for options in ({"method": "kmeans"}, {}, {"metric": "cosine"}, {"method": "mini-batch"}):
        narrow, wide = (kmtest.cluster(each, 6, **options) for each in (points, points.astype(np.float64)))
        assert narrow.sse == wide.sse and np.array_equal(narrow.centers, wide.centers)
        assert np.array_equal(narrow.predict(points), wide.labels)
