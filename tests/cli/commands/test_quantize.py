import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from in_process import kmtest_here

from kmtest.files.images.image_reading import load_image
from kmtest.files.images.image_writing import save_image
from kmtest.files.images.palette import palette_of
from kmtest.files.images.pictures import Picture, image_points

Image = pytest.importorskip("PIL.Image")
ImageSequence = pytest.importorskip("PIL.ImageSequence")
NOISE = np.random.default_rng(0).integers(0, 256, (21, 30, 4), dtype=np.uint8)
QUICK = "--method kmeans --engine brute"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(NOISE[:, :, :3]).save("in.png")


def quantize(line):
    return kmtest_here(f"quantize in.png -o out.png {QUICK} {line}")


def pixels(name, mode="RGB"):
    with Image.open(name) as image:
        return np.asarray(image.convert(mode)).astype(float)


def test_the_reported_error_is_that_of_the_file():
    (record,) = quantize("-k 5 --json").records
    before, after = pixels("in.png").reshape(-1, 3), pixels("out.png").reshape(-1, 3)
    palette, error = np.unique(after, axis=0), ((before - after) ** 2).mean()
    assert (len(palette), record["k"], record["bits_per_pixel"]) == (5, 5, 3)
    assert record["mse"] == pytest.approx(error)
    assert record["psnr"] == pytest.approx(10 * np.log10(255**2 / error))
    assert error == pytest.approx(((before[:, None] - palette) ** 2).mean(axis=2).min(axis=1).mean())
    assert f"{record['psnr']:.2f} dB" in quantize("-k 5").out


def test_frequent_colours_weigh_more():
    Image.fromarray(np.array([[0, 0, 0, 40]], np.uint8)).save("in.png")
    assert quantize("-k 1").status == 0
    assert pixels("out.png", "L").tolist() == [[10] * 4]


def test_blocks_that_overhang_the_edge():
    Image.fromarray(NOISE[:, :, 0]).save("in.png")
    (record,) = quantize("-k 4 --block 4 --json").records
    after = pixels("out.png", "L")
    assert len(np.unique(after[:20, :28].reshape(5, 4, 7, 4).swapaxes(1, 2).reshape(-1, 16), axis=0)) <= 4
    assert record["mse"] == pytest.approx(((after - NOISE[:, :, 0]) ** 2).mean())
    assert record["bits_per_pixel"] == 2 / 16


@pytest.mark.parametrize("k", [8, 100_000])
def test_few_enough_colours_come_back_unchanged(k):
    Image.fromarray(NOISE[:, :, :3] & 128).save("in.png")
    (record,) = quantize(f"-k {k} --json").records
    assert (record["k"], record["mse"], record["psnr"]) == (8, 0, None)
    assert (pixels("out.png") == pixels("in.png")).all()


def test_transparency_survives_and_hidden_pixels_claim_no_colour():
    image = NOISE.copy()
    image[:10, :, 3] = 0
    image[10:, :, :3] &= 128
    Image.fromarray(image).save("in.png")
    for k in (3, 8):
        assert quantize(f"-k {k}").status == 0
        assert (pixels("out.png", "RGBA")[:, :, 3] == image[:, :, 3]).all()
    assert (pixels("out.png", "RGBA") == image)[image[:, :, 3] > 0].all()


def test_a_palette_image_is_clustered_by_colour():
    image = Image.frombytes("P", (4, 1), bytes([0, 1, 2, 3]))
    image.putpalette([250, 0, 0, 0, 0, 250, 240, 0, 0, 0, 0, 240])
    image.save("in.png")
    assert quantize("-k 2").status == 0
    assert pixels("out.png").tolist() == [[[245, 0, 0], [0, 0, 245]] * 2]


@pytest.mark.parametrize("channels", [1, 3])
def test_sixteen_bits_survive(channels):
    values = np.array([[1000, 1002, 60001, 60003]], np.uint16)
    save_image("in.png", Picture(np.dstack([values] * channels)))
    assert quantize("-k 2 --json").records[0]["psnr"] == pytest.approx(20 * np.log10(65535))
    assert load_image("out.png").colors.tolist() == [[[value] * channels for value in (1001, 1001, 60002, 60002)]]


@pytest.mark.parametrize("depth", [np.uint8, np.uint16, np.int32, np.float32])
@pytest.mark.parametrize(("channels", "block"), [(1, 1), (3, 1), (1, 2), (3, 3)])
def test_merging_equal_pixels_loses_nothing(depth, channels, block):
    picture = Picture((NOISE[:, :, :channels] // 128).astype(depth) * depth(255 if depth is np.uint8 else 65535))
    palette, points = palette_of(picture, block), image_points(picture, block)
    np.testing.assert_allclose(palette.points[palette.places], points, rtol=1e-7)
    assert sorted(palette.weights) == sorted(np.unique(points, axis=0, return_counts=True)[1])


@pytest.mark.parametrize(
    ("line", "status", "said"),
    [
        ("in.png -k 0 -o out.png", 2, "at least 1"),
        ("in.png -k 2 -o in.png", 1, "also an input"),
        ("in.png -k 2 -o out.doc", 1, ".png"),
        ("in.png -k 2 -o - --json", 2, "cannot both"),
        ("in.png -k 2 -o out.png --block 99", 1, "the block is 99"),
        ("in.png -k 2 -o out.png --block 2 --dither", 1, "not for blocks"),
        ("in.png -k 2 -o out.pgm", 1, "its colours"),
        ("cut.png -k 2 -o out.png", 1, "cut.png"),
        ("rgba.png -k 2 -o out.jpg", 1, "transparency"),
    ],
)
def test_mistakes(line, status, said):
    Path("cut.png").write_bytes(Path("in.png").read_bytes()[:200])
    Image.fromarray(NOISE).save("rgba.png")
    ran = kmtest_here(f"quantize {line}")
    assert ran.status == status and said in ran.err
    assert not list(Path().glob("out.*"))


def test_through_a_pipe():
    arguments = [sys.executable, "-m", "kmtest", "quantize", "-", "-k", "4", "-o", "-", *QUICK.split()]
    ran = subprocess.run(arguments, input=Path("in.png").read_bytes(), capture_output=True, check=True)
    assert len(np.unique(pixels(io.BytesIO(ran.stdout)).reshape(-1, 3), axis=0)) == 4
    assert ran.stdout[-8:-4] == b"IEND" and b"PSNR" in ran.stderr


@pytest.mark.parametrize(("levels", "mode"), [(1, "P"), (4, "P"), (256, "RGBA")])
def test_a_png_is_indexed_if_its_colours_fit_with_their_transparency(levels, mode):
    image = NOISE.copy()
    image[:, :, 3] = 255 - image[:, :, 3].astype(int) % levels * (255 // max(levels - 1, 1))
    Image.fromarray(image).save("in.png")
    assert ("not indexed" in quantize("-k 16").err) == (mode != "P")
    with Image.open("out.png") as written:
        assert written.mode == mode
    after = pixels("out.png", "RGBA")
    assert (after[:, :, 3] == image[:, :, 3]).all() and len(np.unique(after[:, :, :3].reshape(-1, 3), axis=0)) == 16


def test_dithering_is_floyd_and_steinbergs():
    (plain,), palette = quantize("-k 11 --json").records, np.unique(pixels("out.png").reshape(-1, 3), axis=0)
    (record,) = quantize("-k 11 --json --dither").records
    before, due = pixels("in.png"), np.zeros((22, 32, 3))
    expected, box = before.copy(), (before.min(axis=(0, 1)), before.max(axis=(0, 1)))
    for y, x in np.ndindex(21, 30):
        wanted = np.clip(before[y, x] + due[y, x + 1], *box)
        expected[y, x] = min(palette, key=lambda colour: ((colour - wanted) ** 2).sum())
        due[y : y + 2, x : x + 3] += np.array([[0, 0, 7], [3, 5, 1]])[:, :, None] * ((wanted - expected[y, x]) / 16)
    assert np.array_equal(pixels("out.png"), expected)
    assert plain["mse"] < record["mse"] == pytest.approx(((before - expected) ** 2).mean())


def frames_of(name):
    with Image.open(name) as image:
        found = [
            (np.asarray(frame.convert("RGBA")), frame.info.get("duration")) for frame in ImageSequence.Iterator(image)
        ]
        return np.array([frame for frame, _ in found]), [duration for _, duration in found], image.info.get("loop")


@pytest.mark.parametrize("is_clear", [False, True])
@pytest.mark.parametrize(
    ("source", "target"), [("png", "gif"), ("webp", "png"), ("gif", "webp"), ("gif", "gif"), ("tif", "tif")]
)
def test_an_animation_keeps_its_frames_on_one_palette(source, target, is_clear):
    frames = np.full((3, 8, 9, 4), [0, 0, 0, 0 if is_clear else 255], np.uint8)
    for number in range(3):  # a patch in two shades moves, and changes its colour
        frames[number, number : number + 2, 2:6, 3] = 255
        frames[number, number : number + 2, 2:6, number] = [[200], [210]]
    first, *rest = map(Image.fromarray, frames)
    options = {"lossless": True} if source == "webp" else {"disposal": 2} if source == "gif" else {}
    first.save(f"moving.{source}", save_all=True, append_images=rest, duration=[50, 120, 300], loop=0, **options)
    (record,) = kmtest_here(f"quantize moving.{source} -o out.{target} -k {4 - is_clear} --json").records
    found, durations, loop = frames_of(f"out.{target}")
    expected = np.where(np.isin(frames, (200, 210)), 205, frames)
    assert record["frames"] == 3 and np.array_equal(found * (found[..., 3:] > 0), expected)
    assert target == "tif" or (durations, loop) == ([50, 120, 300], 0)


def test_each_frame_has_blocks_of_its_own():
    first, second = (Image.fromarray(np.full((3, 3), grey, np.uint8)) for grey in (10, 200))
    first.save("in.png", save_all=True, append_images=[second])
    assert quantize("-k 2 --block 2 --json").records[0]["mse"] == 0 and len(frames_of("out.png")[0]) == 2
