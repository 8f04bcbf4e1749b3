import struct
import zlib

import numpy as np
import pytest

from kmtest.errors import InputError, OutputError
from kmtest.files.images.image_reading import load_image
from kmtest.files.images.image_writing import check_image_format, save_image
from kmtest.files.images.pictures import Picture, image_points, image_weights, rebuild_image

Image = pytest.importorskip("PIL.Image")
tifffile = pytest.importorskip("tifffile")
ImageOps = pytest.importorskip("PIL.ImageOps")


def read_image(path):
    return image_points(load_image(path))


def noise(channels, dtype=np.uint8):
    return np.random.default_rng(1).integers(0, np.iinfo(dtype).max, (5, 7, channels), dtype=dtype)


def png(width, height, depth, color_type, rows, *extra):
    header = b"IHDR" + struct.pack(">IIBBBBB", width, height, depth, color_type, 0, 0, 0)
    chunks = [header, *extra, b"IDAT" + zlib.compress(rows), b"IEND"]
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        (len(chunk) - 4).to_bytes(4, "big") + chunk + zlib.crc32(chunk).to_bytes(4, "big") for chunk in chunks
    )


def through_points(source, target, block=1):
    """Quantise with every point as its own center."""
    picture = load_image(source)
    points = image_points(picture, block)
    save_image(target, rebuild_image(picture, points, np.arange(len(points)), block))
    return load_image(target)


def samples(picture):
    return picture.colors if picture.alpha is None else np.dstack([picture.colors, picture.alpha])


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize(("channels", "color_type"), [(1, 0), (2, 4), (3, 2), (4, 6)])
def test_every_kind_of_png_keeps_its_values(tmp_path, channels, color_type, dtype):
    pixels = noise(channels, dtype)
    data = pixels.astype(pixels.dtype.newbyteorder(">")).view(np.uint8).reshape(5, -1)
    filtered = np.diff(data, axis=0, prepend=np.uint8(0))  # PNG's filter 2: each row less the one above
    rows = b"".join(b"\2" + row.tobytes() for row in filtered)
    (tmp_path / "in").write_bytes(png(7, 5, 8 * pixels.itemsize, color_type, rows))
    assert np.array_equal(read_image(tmp_path / "in"), pixels[:, :, : 1 if channels < 3 else 3].reshape(35, -1))
    result = samples(through_points(tmp_path / "in", tmp_path / "out.png"))
    assert result.dtype == dtype and np.array_equal(result, pixels)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (png(2, 1, 8, 3, b"\0\0\1", b"PLTE\1\2\3\4\5\6", b"tRNS\x80"), [[1, 2, 3, 128], [4, 5, 6, 255]]),
        (png(2, 1, 8, 2, b"\0\1\2\3\1\2\4", b"tRNS\0\1\0\2\0\3"), [[1, 2, 3, 0], [1, 2, 4, 255]]),
        (png(2, 1, 16, 0, b"\0\1\0\1\1", b"tRNS\1\1"), [[256, 65535], [257, 0]]),
        (png(2, 1, 4, 0, b"\0\x12", b"tRNS\0\2"), [[17, 255], [34, 0]]),
        (png(2, 1, 1, 0, b"\0\x40", b"tRNS\0\1"), [[0, 255], [255, 0]]),
    ],
    ids=["palette", "rgb", "deep grey", "shallow grey", "black and white"],
)
def test_transparency_without_a_channel_survives(tmp_path, content, expected):
    (tmp_path / "in").write_bytes(content)
    assert samples(through_points(tmp_path / "in", tmp_path / "out.png")).tolist() == [expected]


@pytest.mark.parametrize("suffix", ["gif", "tif", "webp"])
def test_other_formats_keep_what_shows(tmp_path, suffix):
    colors = noise(3)
    alpha = np.where(colors[:, :, 0] > 100, 255, 0).astype(np.uint8)
    save_image(tmp_path / f"out.{suffix}", Picture(colors, alpha))
    back = load_image(tmp_path / f"out.{suffix}")
    assert np.array_equal(back.alpha, alpha) and np.array_equal(back.colors[alpha > 0], colors[alpha > 0])


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_an_image_is_turned_upright(tmp_path, orientation, suffix):
    exif = Image.Exif()
    exif[0x0112] = orientation
    Image.fromarray(noise(3)).save(path := tmp_path / f"in.{suffix}", exif=exif)
    with Image.open(path) as image:
        if suffix == "tif":  # Pillow 10.0 would turn it twice
            (image := Image.fromarray(noise(3))).info["exif"] = exif.tobytes()
        assert np.array_equal(load_image(path).colors, ImageOps.exif_transpose(image))


def test_tiles_run_row_by_row_and_repeat_the_edge():
    tiles = image_points(np.arange(9).reshape(3, 3), 2)
    assert tiles.tolist() == [[0, 1, 3, 4], [2, 2, 5, 5], [6, 7, 6, 7], [8, 8, 8, 8]]
    for block in [0, 4]:
        with pytest.raises(InputError, match="must be 1 to 3"):
            image_points(np.ones((3, 3)), block)


@pytest.mark.parametrize("block", [2, 3, 7])
def test_tiles_rebuild_the_grey_image_at_its_own_size(tmp_path, block):
    image = Image.fromarray(noise(4))
    image.save(tmp_path / "in.png")
    assert np.array_equal(samples(through_points(tmp_path / "in.png", tmp_path / "o.png", block)), image.convert("LA"))


def test_centers_are_rounded_and_hidden_pixels_have_no_weight():
    picture = Picture(np.zeros((1, 3, 1), np.uint8), np.array([[0, 51, 255]], np.uint8))
    rebuilt = rebuild_image(picture, np.array([[-3], [1.6], [255.7]]), np.array([2, 1, 0]))
    assert rebuilt.colors.ravel().tolist() == [255, 2, 0]
    assert image_weights(picture).tolist() == [0, 0.2, 1] and image_weights(Picture(picture.colors)) is None


@pytest.mark.parametrize(
    ("name", "picture", "colors", "message"),
    [
        ("o.txt", None, 2, "ends in one of"),
        ("o.jpg", Picture(noise(3), noise(1)[:, :, 0]), 2, "its transparency"),
        ("o.gif", Picture(noise(3), noise(1)[:, :, 0]), 2, "partial transparency"),
        ("o.gif", Picture(noise(3)), 257, "257 colours"),
        ("o.pgm", Picture(noise(3)), 2, "its colours"),
        ("o.jpg", Picture(noise(3), durations=(9,) * 5), 2, "its 5 frames"),
        ("o.png", Picture(noise(1, np.int16) - 20000), 2, "signed 16-bit values; name it .tif"),
        ("o.bmp", Picture(noise(3, np.uint16)), 2, "16-bit"),
    ],
)
def test_a_format_that_would_lose_something_is_refused(name, picture, colors, message):
    with pytest.raises(OutputError, match=message):
        check_image_format(name, picture, colors)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not an image"),
        (b"1,2\n", "not an image"),
        (b"%!PS-Adobe-3.0 EPSF-3.0\n%%BoundingBox: 0 0 1 1\n", "not an image"),
        (png(7, 5, 8, 0, noise(2).tobytes())[:60], "damaged"),
        (png(11_000, 11_000, 1, 0, b""), "limit of 100,000,000 pixels"),
        (png(10**6, 10**6, 1, 0, b""), "limit of 100,000,000 pixels"),
        (b"P5 2 2 4095 \0\1", "damaged"),
        (b"P2 1 1 7 8", "values from 0 to 7"),
        (b"II*\0\x08\0\0\0\x09", "damaged"),
    ],
    ids=["empty", "table", "postscript", "cut", "large", "huge", "cut pgm", "wrong pgm", "cut tiff"],
)
def test_a_bad_image_is_refused(tmp_path, content, message):
    (tmp_path / "in.png").write_bytes(content)
    with pytest.raises(InputError, match=rf"in\.png: .*{message}"):
        read_image(tmp_path / "in.png")


@pytest.mark.parametrize("dtype", ["u2", "i1", "i2", "i4", "u4", "f4", "f8"])
@pytest.mark.parametrize("channels", [1, 3, 4])
@pytest.mark.parametrize(
    "options", [{}, {"byteorder": ">", "compression": "lzw"}, {"planarconfig": "separate", "tile": (16, 16)}]
)
def test_deep_and_signed_tiff_keeps_its_values(tmp_path, dtype, channels, options):
    pixels = (noise(channels, np.int32) - 2**30).astype(dtype)
    stored = pixels[:, :, 0] if channels == 1 else np.moveaxis(pixels, 2, 0) if "tile" in options else pixels
    kind = {"photometric": "rgb", "extrasamples": [2] * (channels - 3)} if channels > 1 else {"planarconfig": None}
    tifffile.imwrite(tmp_path / "in.tif", stored, resolution=(300, 150), **options | kind)
    assert through_points(tmp_path / "in.tif", tmp_path / "out.tif").dpi == (300, 150)
    result = np.atleast_3d(tifffile.imread(tmp_path / "out.tif"))
    assert result.dtype == dtype and np.array_equal(result, pixels)


def test_a_deep_tiff_is_turned_and_inverted_as_its_tags_say(tmp_path):
    pixels, path = noise(1, np.uint16)[:, :, 0], tmp_path / "in.tif"
    tifffile.imwrite(path, pixels, photometric="miniswhite", extratags=[(274, "H", 1, 6, True)], resolution=(30, 10))
    tifffile.imwrite(path, pixels[:2], append=True)
    picture = load_image(path)
    assert np.array_equal(picture.colors[:, :, 0], np.rot90(65535 - pixels, -1)) and picture.dpi == (10, 30)
    assert picture.notes == ("1 of its 2 pages are not like the first, and are left out",)


@pytest.mark.parametrize(
    ("content", "values", "white"),
    [
        (b"P5\n# a scan\n3 1\n4095\n\0\0\x08\0\x0f\xff", [0, 2048, 4095], 4095),
        (b"P2 3 1 15 0 7 # half\n 15", [0, 7, 15], 15),
        (b"P6 1 1 65535\n\0\1\1\0\xff\xff", [1, 256, 65535], 65535),
    ],
)
def test_netpbm_keeps_its_values_and_its_white(tmp_path, content, values, white):
    (source := tmp_path / "in").write_bytes(content)
    same = through_points(source, tmp_path / ("out.ppm" if content[1:2] == b"6" else "out.pgm"))
    assert same.colors.ravel().tolist() == values and same.white == white
    stretched = through_points(source, tmp_path / "out.png")
    assert stretched.colors.ravel().tolist() == [round(value * stretched.peak / white) for value in values]


@pytest.mark.parametrize("depth", [8, 16])
def test_a_pngs_gamma_primaries_and_resolution_are_kept(tmp_path, depth):
    chunks = [
        b"gAMA\0\1\x86\xa0",
        b"cHRM" + struct.pack(">8I", *range(30000, 30008)),
        b"pHYs\0\0\x2e\x23\0\0\x0b\x13\1",
    ]
    (tmp_path / "in").write_bytes(png(1, 1, depth, 2, bytes(1 + 3 * depth // 8), *chunks))
    through_points(tmp_path / "in", tmp_path / "out.png")
    assert [(tmp_path / "out.png").read_bytes().count(chunk) for chunk in chunks] == [1, 1, 1]
    assert through_points(tmp_path / "in", tmp_path / "out.tif").dpi == pytest.approx((300, 72), abs=0.01)
    assert through_points(tmp_path / "out.tif", tmp_path / "again.png").chunks == ((b"pHYs", chunks[2][4:]),)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_an_imagej_stack_behind_one_directory(tmp_path, dtype):
    stack = np.moveaxis(noise(5, dtype), 2, 0)
    tifffile.imwrite(tmp_path / "in.tif", stack, imagej=True, truncate=True)
    assert np.array_equal(load_image(tmp_path / "in.tif").samples()[..., 0], stack)


def test_a_deeper_page_is_left_out_with_a_note(tmp_path):
    for dtype in (np.uint8, np.uint16, np.uint8):
        tifffile.imwrite(tmp_path / "in.tif", noise(3, dtype), photometric="rgb", append=True)
    picture = load_image(tmp_path / "in.tif")
    assert picture.frames == 2 and "1 of its 3 pages" in picture.notes[0]


def test_what_a_gif_cannot_hold(tmp_path):
    picture = Picture(noise(3)[:3], profile=b"any", durations=(1000 / 60,) * 3)
    assert "ICC profile" in save_image(tmp_path / "o.gif", picture)[0]
    assert load_image(tmp_path / "o.gif").durations == (20, 10, 20)
