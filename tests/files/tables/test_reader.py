"""What each kind of file means. Every case runs through the careful parser and both quick ones."""

import bz2
import gzip
import hashlib
import io
import lzma
import os
import random
import subprocess
import sys
import threading
import tracemalloc
from decimal import Decimal, localcontext
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kmtest.errors import InputError, KmtestWarning
from kmtest.files import source
from kmtest.files.tables.cell_values import CellValues
from kmtest.files.tables.point_reading import read_points
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.files.tables.reader import file_digest, read_table
from kmtest.files.tables.text import row_reader as rows
from kmtest.runtime import memory

PARSERS = {
    "careful": {"KERNEL_BYTES": 2**62, "parse_block": lambda *_: None},
    "loadtxt": {"KERNEL_BYTES": 2**62},
    "kernel": {"KERNEL_BYTES": 0},
}
FUZZ = settings(derandomize=True, deadline=None, max_examples=250, database=None)


def outcome(path, parser, options):
    with mock.patch.multiple(rows, **PARSERS[parser]):
        try:
            return read_table(path, ReadSettings(**options))
        except InputError as error:
            return str(error)


def comparable(result):
    if isinstance(result, str):
        return result
    return [x.tobytes() if isinstance(x, np.ndarray) else x for x in result._replace(origin=None)]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("reader") / "data"


@pytest.fixture(scope="module")
def read(path):
    def read(content, **options):
        path.unlink(missing_ok=True)  # ext4 flushes a file that is overwritten
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        careful, *quick = (outcome(path, parser, options) for parser in PARSERS)
        assert [comparable(each) for each in quick] == [comparable(careful)] * 2
        if isinstance(careful, str):
            raise InputError(careful)
        return careful

    return read


CLEAN = "größe,y\n1.5,2000\n-3,4.25\n1234.5,6\n"
POINTS = [[1.5, 2000], [-3, 4.25], [1234.5, 6]]
SAVED_AS = {
    "clean": CLEAN,
    **{codec: CLEAN.encode(codec) for codec in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]},
    **{repr(end): CLEAN.replace("\n", end) for end in ["\r\n", "\r", "\r\r\n", "\u2028", "\n\n", ",\n", "  \n"]},
    **{repr(mark): CLEAN.replace(",", mark) for mark in [";", "\t", " ", "   ", "|", ", ", " ; ", "\t\t", ",\t"]},
    **{packer.__name__: packer.compress(CLEAN.encode("utf-16")) for packer in [gzip, bz2, lzma]},
    "no last line end": CLEAN.strip(),
    "ctrl-z": CLEAN + "\x1a",
    "title": "Survey of 2024, part 2\n\n" + CLEAN,
    "padded title": "Survey,\n,\n" + CLEAN + ",\n,\n",
    "title with a number": "Exported:,2024\n" + CLEAN,
    "comments": "# a, b\n% c\n" + CLEAN.replace("2000\n", "2000 # large\n// 7,7\n#8,8\n"),
    "savetxt": "# " + CLEAN,
    "units": CLEAN.replace("y\n", "y\n(m),[kg]\n"),
    "quotes": '"größe","y"\n"1.5","2000"\n"-3", "4.25"\n1234.5,"6"\n',
    "declared": "sep=;\n" + CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "decimal commas and blanks": CLEAN.replace(",", " ").replace(".", ","),
    "decimal commas in quotes": 'größe,y\n"1,5",2000\n-3,"4,25"\n"1234,5",6\n',
    "thousands": 'größe,y\n1.5,"2,000"\n-3,4.25\n"1,234.5",6\n',
    "german thousands": "größe;y\n1,5;2.000\n-3;4,25\n1.234,5;6\n",
    "french thousands": "größe;y\n1,5;2 000\n−3;4,25\n1\xa0234,5;6\n",
    "swiss thousands": "größe;y\n1.5;2'000\n-3;4.25\n1’234.5;6\n",
    "fortran": " größe y\n  0.15D+01  2.d3\n -0.30000+001  +4.25E0\n 1234.5 6.\n",
    "pandas": ",größe,y\n0,1.5,2000\n1,-3,4.25\n2,1234.5,6\n",
    "pandas, filtered": "Unnamed: 0,größe,y\n7,1.5,2000\n2,-3,4.25\n40,1234.5,6\n",
    "write.csv": '"","größe","y"\n"1",1.5,2000\n"2",-3,4.25\n"3",1234.5,6\n',
    "write.table": '"größe" "y"\n"1" 1.5 2000\n"2" -3 4.25\n"3" 1234.5 6\n',
    "row names": "größe\ty\na\t1.5\t2000\nb\t-3\t4.25\nc\t1234.5\t6\n",
    "text": 'who,größe,when,y\n"Lee, ""A""",1.5,2024-01-05,2000\n"two\n# lines",-3,5.1.2024,4.25\nApt #3,1234.5,,6\n',
    "margins": ",größe,y,remark\n,1.5,2000,\n,-3,4.25,\n,1234.5,6,\n",
    "markdown": "```\n| größe | y |\n|---|---|\n| 1.5 | 2000 |\n| -3 | 4.25 |\n| 1234.5 | 6 |\n```\n",
}


@pytest.mark.parametrize("dim", [None, 2])
@pytest.mark.parametrize("way", SAVED_AS)
def test_a_table_is_the_same_however_it_is_saved(read, way, dim):
    table = read(SAVED_AS[way], dim=dim)
    assert (table.points.tolist(), table.names, table.warnings) == (POINTS, ["größe", "y"], [])


@pytest.mark.parametrize(
    ("content", "points"),
    [
        ("x,y\n5,5\n7,7", [[5, 5], [7, 7]]),
        ("\ufeff5,5\n7,7", [[5, 5], [7, 7]]),
        ("5", [[5]]),
        ("Body weight\n1\n2\n", [[1], [2]]),
        ("1,2,3", [[1, 2, 3]]),
        ("0,1\n2,3\n4,5", [[0, 1], [2, 3], [4, 5]]),
        ("1,2\n3.5,4.5\n5.5,6.5", [[1, 2], [3.5, 4.5], [5.5, 6.5]]),
        ("1,5;2,5", [[1.5, 2.5]]),
        ("1,5 100,25\n2,5 200,75", [[1.5, 100.25], [2.5, 200.75]]),
        ("1\t\t2\n100000000\t3", [[1, 2], [1e8, 3]]),
        ("1.234\t5.678", [[1.234, 5.678]]),
        ("RI,Na\n1,2", [[1, 2]]),
        (",0,1\n0,5,6\n1,7,8", [[5, 6], [7, 8]]),
        ('"2023","2024"\n1,2', [[1, 2]]),
        ("1,2,setosa\n3,4,virginica", [[1, 2], [3, 4]]),
        ("Data from the 2024 survey\n1 2\n3 4", [[1, 2], [3, 4]]),
        ("Report\n\n1,2\n3,4", [[1, 2], [3, 4]]),
        ("2024\nx,y\n1,2\n3,4", [[1, 2], [3, 4]]),
        ("1 2 3;\n4 5 6;", [[1, 2, 3], [4, 5, 6]]),
        ("1,2,3;\n4,5,6;", [[1, 2, 3], [4, 5, 6]]),
        ('1,5" pipe\n2,6" pipe', [[1], [2]]),
        ("id,x\n1,5\n2,6", [[1, 5], [2, 6]]),
    ],
)
def test_ordinary_files_need_no_option(read, content, points):
    assert read(content).points.tolist() == points


LONG = "1,2\n" * 400


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "line 1: the file is empty"),
        ("# nothing\n", "line 1: .* only comments"),
        ("x,y\n", "line 1: no column of numbers"),
        ("1,2;3", "line 1: .* two ways"),
        ("1,2\n3,4\n1,2;3", "line 3, column 2"),
        ("1,,3", "line 1, column 2: the cell is empty"),
        ("1,2,\n3,4,5", "line 1, column 3: the cell is empty"),
        ("1\t\t3\n4\t5\t6", "line 1, column 2: the cell is empty"),
        ("1,2\n3", "line 2: 1 cell"),
        ("1 2 3\n4 5\n6 7 8", "line 2: 2 cells"),
        ("3 2\n1 2 3\n4 5 6", "line 1: 2 cells"),
        ("x,y\n1,2\n3,4,5", "line 3: 3 cells"),
        ("x,y\n1,5,2,5\n3,5,4,5", "line 2: 4 cells, but the header on line 1 has 2"),
        ("x,y\n1,2\n3,abc\n5,6", r"line 3, column 2 \('y'\): 'abc' is not a number"),
        ("x,y\nabc,2\n3,4", "line 2, column 1"),
        ("name,x\nA,abc\nB,1\nC,2", "line 2, column 2"),
        ("abc,2\n3,4\n5,6", "line 1, column 1.*--header yes"),
        ("A,,\nB,1,2\nC,3,4", "line 1, column 2"),
        ("name,x\nA,1,5\nB,2,5", "line 2: 3 cells"),
        ("(1, 2, 3)\n(4, 5, 6)", "line 1, column 1.*brackets"),
        ('x\n1\n""\n3', "line 3, column 1.*empty"),
        ("NA,NA\n1,2", "line 1, column 1"),
        ("x,y\n1,nan\n2,nan", "line 2, column 2.*not a finite number"),
        ("1 2\n-inf 4", "line 2, column 1.*not a finite number"),
        ("1 2\n3 1.#INF", "line 2, column 2.*not a finite number"),
        ("1,2\n#N/A,4", "line 2, column 1"),
        ("-1e200\n0\n1e200", "line 1, column 1.*squares overflow"),
        ("1\n1e999", "line 2, column 1.*squares overflow"),
        ("1\n1_000", "line 2, column 1"),
        ("x,y\n<1,2\n3,4", "line 2, column 1.*stray marks"),
        ("x;y\n1,5;2,5\n3.5;4", "line 3, column 1.*decimal comma"),
        ('a,1\n"b,2\nc,3', "line 2: a quote"),
        ("a 1\n#b 2\nc 3", "line 2: .* a comment or a row"),
        ("x,y\n1,2\nx,y\n3,4", "line 3, column 1"),
        ("1,2\n3,\x004", "line 2, column 2"),
        ("1,2\n\x01\x02\x00", "line 2: a zero byte"),
        pytest.param(LONG + "3,x", "line 401, column 2", id="late text"),
        pytest.param(LONG.replace(",", ";") + "1,234;5", "line 401, column 1.*two ways", id="late comma"),
        pytest.param(LONG.replace("\n", ",\n") + "3,4,5", "line 1, column 3.*line 401", id="late column"),
        (b"PK\x03\x04...", "damaged"),
        (b"\x89PNG\r\n", "kmtest quantize"),
        (gzip.compress(b"1 2\n", mtime=0)[:-6], "cut short"),
        ("1 2\n".encode("utf-16")[:-1], "not valid utf-16"),
    ],
)
def test_a_fault_is_named_with_its_place(read, path, content, message):
    with pytest.raises(InputError, match=message) as caught:
        read(content)
    assert str(path) in str(caught.value)


@pytest.mark.parametrize(
    ("content", "readings"),
    [
        ("x\n1,5\n2,5", {"decimal comma": [[1.5], [2.5]], "separator comma": [[1, 5], [2, 5]]}),
        ("1,05\n2,5", {"decimal comma": [[1.05], [2.5]], "separator comma": [[1, 5], [2, 5]]}),
        ("x\ty\n1,234\t5", {"decimal comma": [[1.234, 5]], "decimal point": [[1234, 5]]}),
        ("x;y\n1.234;5", {"decimal comma": [[1234, 5]], "decimal point": [[1.234, 5]]}),
        ("1.200\t5\n987\t6", {"decimal comma": [[1200, 5], [987, 6]], "decimal point": [[1.2, 5], [987, 6]]}),
        ("1 200\t3", {"separator tab": [[1200, 3]], "separator blank": [[1, 200, 3]]}),
        ("0,1\n.5,.5\n.5,.5", {"header yes": [[0.5, 0.5]] * 2, "header no": [[0, 1], [0.5, 0.5], [0.5, 0.5]]}),
        ("land,2024\nA,1\nB,2", {"header yes": [[1], [2]], "header no": [[2024], [1], [2]]}),
        (",y\n1.5,2\n2.5,3", {"columns 2..2": [[2], [3]]}),
    ],
)
def test_an_ambiguity_names_the_options_that_settle_it(read, content, readings):
    with pytest.raises(InputError) as caught:
        read(content)
    for setting, points in readings.items():
        name, value = setting.split()
        assert f"--{setting} (in a script: `{setting}`)" in str(caught.value)
        assert read(content, **{name: value}).points.tolist() == points


def test_what_is_left_out_is_named(read, path):
    table = read(",x,class\n0,1.5,a\n1,2.5,b\n")
    assert "text column 'class'" in table.notes[0] and "numbers the rows" in table.notes[1]
    with pytest.warns(KmtestWarning) as caught:
        assert read_points(path).tolist() == [[1.5], [2.5]]
    assert [str(each.message) for each in caught] == table.notes
    assert "line 3 is labelled 'Total'" in read("a,1\nb,2\nTotal,9\n").warnings[0]


def test_messages_hold_no_control_characters(read):
    assert "\x1b" not in read("x,\x1b[2J\n1,a\n").notes[0]
    with pytest.raises(InputError, match=r"\\x1b"):
        read("1\n2\n\x1b[2J\n")


def test_another_code_page_can_be_named(read):
    assert read("рост\n1\n".encode("cp1251"), encoding="cp1251").names == ["рост"]
    with pytest.raises(InputError, match="unknown encoding"):
        read("1", encoding="rot13")


def test_with_dim_bare_numbers_are_a_stream(read):
    table = read("# c\n1 2\n3 4 5\n\n6\n", dim=2)
    assert table.points.tolist() == [[1, 2], [3, 4], [5, 6]]
    assert "line 3 has 3 numbers, but dim is 2" in table.warnings[0]
    assert "line 1 has 3 numbers" in read("1 2 3\n4 5 6\n", dim=2).warnings[0]
    assert not read("1\t2\n3\t4\n", dim=2).warnings
    with pytest.raises(InputError, match="line 2: the last point has only 1 of its 2"):
        read("1 2\n3\n\n", dim=2)
    for table_of_three in ["1,2,3\n4,5,6", "x y z\n1 2 3\n4 5 6"]:
        with pytest.raises(InputError, match="3 columns, but dim is 2"):
            read(table_of_three, dim=2)
    with pytest.raises(InputError, match="the cell is empty"):
        read("1\t\t3\n4\t5\t\n\t8\t9\n", dim=3)


@pytest.mark.parametrize("dim", [None, 2])
def test_a_limit_cuts_the_file_short(read, dim):
    for limit, truncated in [(2, True), (3, False), (4, False)]:
        table = read("1 2\n3 4\n5 6\n\n# end\n", dim=dim, limit=limit)
        assert (table.points.tolist(), table.truncated) == ([[1, 2], [3, 4], [5, 6]][:limit], truncated)
    assert read(LONG.replace(",", " ") + "oops\n", dim=dim, limit=5).points.shape == (5, 2)


TABLE = "a,b,Name,d,7\n1,2,x,,5\n6,7,y,9,10\n"


@pytest.mark.parametrize(
    ("columns", "names"),
    [("b, A", ["b", "a"]), ("1..2,5", ["a", "b", "7"]), ("a..b", ["a", "b"]), (["7", 1], ["7", "a"]), (2, ["b"])],
)
def test_columns_are_chosen_by_name_or_number(read, columns, names):
    table = read(TABLE, columns=columns, header="yes")
    values = {"a": [1, 6], "b": [2, 7], "7": [5, 10]}
    assert (table.names, table.points.T.tolist(), table.notes) == (names, [values[name] for name in names], [])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "nme"}, "did you mean 'Name'"),
        ({"columns": "0"}, "numbered 1 to 5"),
        ({"columns": "1..999999999999"}, "numbered 1 to 5"),
        ({"columns": "2..1"}, "backwards"),
        ({"columns": "a,1"}, "twice"),
        ({"columns": ""}, "no column is chosen"),
        ({"columns": [1.5]}, "name or its number"),
        ({"columns": "name"}, "line 2, column 3"),
        ({"weights": "a..b"}, "one column"),
        ({"dim": 0}, "at least 1"),
        ({"separator": "coma"}, "did you mean 'comma'"),
    ],
)
def test_a_bad_option_is_refused(read, options, message):
    with pytest.raises(InputError, match=message):
        read(TABLE, header="yes", **options)


def test_weights_leave_the_points(read):
    table = read("# x w y\n1 2 3\n4 0 6\n", weights="w")
    assert (table.points.tolist(), table.weights.tolist(), table.names) == ([[1, 3], [4, 6]], [2, 0], ["x", "y"])
    with pytest.raises(InputError, match="line 2, column 2: the weight -1 is negative"):
        read("1 2 3\n4 -1 6\n", weights=2)


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def test_a_float64_npy_stays_mapped(path):
    path.write_bytes(npy(np.array(POINTS)))
    table = read_table(path, ReadSettings(limit=2))
    assert isinstance(table.points, np.memmap) and table.truncated and table.points.tolist() == POINTS[:2]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("dtype", ["<f8", ">f8", "f2", "u1", "i8"])
def test_any_real_npy_is_converted(read, dtype, pack):
    table = read(pack(npy(np.asfortranarray([[1, 2, 3], [4, 5, 6]], dtype))), weights=2)
    assert (table.points.tolist(), table.weights.tolist()) == ([[1, 3], [4, 6]], [2, 5])
    assert table.points.dtype == np.float64 and table.points.flags.c_contiguous


def test_a_record_array_has_names(read):
    table = read(npy(np.array([(1, "a", 2.5)], [("x", "i4"), ("class", "U1"), ("y", "f8")])))
    assert (table.points.tolist(), table.names) == ([[1, 2.5]], ["x", "y"]) and "'class'" in table.notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (npy(np.array([{}], object)), "never loaded"),
        (npy(np.ones(2, complex)), "real numbers"),
        (npy(np.ones((2, 2, 2))), "shape"),
        (npy(np.ones((0, 2))), "shape"),
        (npy(np.array([[1, 2], [3, np.nan]])), "row 2, column 2"),
        (npy(np.ones(9))[:-1], "cut short"),
        (npy(np.ones(9))[:30], "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_npy_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("name", ["-", "/dev/stdin"])
def test_standard_input_is_read_without_numba(name):
    code = f"import sys, kmtest; print(kmtest.read_points({name!r}).tolist(), 'numba' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], input=gzip.compress(b"1,2\n"), capture_output=True)
    assert done.stdout == b"[[1.0, 2.0]] False\n"


def test_a_named_pipe_is_read_once_and_has_no_digest(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[npy(np.array(POINTS))], daemon=True).start()
    assert read_points(pipe).tolist() == POINTS
    assert file_digest(pipe) is None and file_digest("-") is None


def test_a_file_has_a_digest_and_a_missing_one_an_error(tmp_path):
    (tmp_path / "a").write_bytes(b"1")
    assert file_digest(tmp_path / "a") == hashlib.sha256(b"1").hexdigest()
    for function in [read_points, file_digest]:
        with pytest.raises(InputError, match=r"cannot read .*absent"):
            function(tmp_path / "absent")
    assert read_points(tmp_path).tolist() == [[1]]


def test_a_file_too_large_for_memory_is_refused_from_its_first_block(path, monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 10**9)
    path.write_bytes(b"1,2\n" * source.BLOCK_BYTES)
    os.truncate(path, 2**30)  # the rest is zero bytes, which would be another error
    with pytest.raises(InputError, match=r"needs about 4\.3 GB"):
        read_points(path)


def test_peak_memory_is_near_the_array(read, path):
    read("1")  # compiles
    path.write_bytes(b"x,y,class\n" + b"1.25,2.5,setosa\n" * 300_000)
    for parser in ["kernel", "loadtxt"]:
        tracemalloc.start()
        points = outcome(path, parser, {}).points
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert points.shape == (300_000, 2) and peak < 2 * points.nbytes


@pytest.mark.parametrize("block", [7, 16, 33])
@pytest.mark.parametrize("codec", ["utf-8", "utf-16"])
def test_blocks_may_end_anywhere(read, monkeypatch, block, codec):
    monkeypatch.setattr(source, "BLOCK_BYTES", block)
    text = "n,é\r\n" + "".join(f'{i},"é\r\n{i}x"\r\n' for i in range(320))
    assert read(text.encode(codec)).points[:, 0].tolist() == list(range(320))
    with pytest.raises(InputError, match="line 642, column 1"):
        read((text + "x,y").encode(codec))


def test_the_kernel_rounds_correctly(path):
    draw = random.Random(1)
    words = ["0", "-0.0", "1e150", "5e-324", "1e-400", "9007199254740993", "1e23", "0." + "0" * 30 + "1", "9" * 40]
    with localcontext() as context:
        context.prec = 800
        for _ in range(3000):
            value = draw.random() * 10.0 ** draw.choice([draw.randint(-260, 149), draw.randint(-3, 19)])
            halfway = (Decimal(value) + Decimal(float(np.nextafter(value, np.inf)))) / 2
            words += [repr(value), f"{-value:.18e}", f"{value:.{draw.randint(0, 25)}f}"]
            words += [f"{halfway:.{digits}e}" for digits in (16, 17, 18, 25)]
    path.write_text("\n".join(words))
    with mock.patch.object(CellValues, "value", autospec=True, side_effect=CellValues.value) as careful:
        points = outcome(path, "kernel", {}).points
    assert points.tobytes() == np.array([float(word) for word in words]).tobytes()
    assert careful.call_count < len(words) / 6  # only the longest halfway cases are handed back


PIECES = [*'0123456789,,;;\t  \n\n\r.."#%-+eD|x\xa0\x0c', "nan", "1,234", "1.5", "12", '""', "//", "sep=;", "1e400"]
SCRAPS = st.lists(st.sampled_from(PIECES), max_size=25).map("".join)
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "dim": st.integers(1, 3),
        "limit": st.integers(1, 9),
        "columns": st.sampled_from(["1", "2,1", "x", "2.."]),
        "weights": st.just(2),
        "decimal": st.sampled_from(["point", "comma"]),
        "header": st.sampled_from(["yes", "no"]),
        "separator": st.sampled_from(["comma", "blank", "tab"]),
    },
)
STARTS = ["", "", "1,2\n" * 5, "1 2\n" * 5, "a;1,5;2\n" * 5, "x\ty\tz\n" + "1\tb\t\n" * 5, '1 "a b" 2\n' * 5]
MAGIC = st.sampled_from([b"", b"\xff\xfe", b"\x1f\x8b\x08", b"\x93NUMPY\x01\x00", npy(np.ones((2, 2)))[:-32]])


def check_points_or_error(read, content, options):
    try:
        points = read(content, **options).points
    except InputError as error:
        assert str(error).isprintable()
    else:
        assert points.ndim == 2 and points.size and np.abs(points).max() <= 1e150


@FUZZ
@given(st.sampled_from(STARTS), SCRAPS, OPTIONS)
def test_any_text_gives_points_or_an_error_and_the_parsers_agree(read, start, scraps, options):
    check_points_or_error(read, start + scraps, options)


@FUZZ
@given(MAGIC, st.binary(max_size=60))
def test_any_bytes_give_points_or_an_error(read, magic, rest):
    check_points_or_error(read, magic + rest, {})


@FUZZ
@given(
    st.lists(
        st.lists(st.sampled_from(["1", "25", "-3.5", "400", "6e2"]), min_size=3, max_size=3), min_size=3, max_size=5
    ),
    st.sampled_from([",", ";", "\t", " "]),
    st.booleans(),
    st.sampled_from(["", "x", "NA", "?", "1.2.3", "--4", "<5", "1e", "nan", "2-3"]),
    st.data(),
)
def test_one_bad_cell_is_always_found(read, cells, separator, with_header, bad, data):
    row, column = data.draw(st.integers(0, len(cells) - 1)), data.draw(st.integers(0, 2))
    cells[row][column] = bad
    lines = [["a", "b", "c"]] * with_header + cells
    with pytest.raises(InputError, match=rf"line {row + 1 + with_header}\b"):
        read("\n".join(map(separator.join, lines)))


@pytest.mark.parametrize(("second", "is_mixed"), [("5 €", True), ("USD 5", False), ("-5", False)])
def test_a_column_that_mixes_currencies_gets_a_note(tmp_path, second, is_mixed):
    (tmp_path / "d.csv").write_text(f"a,b\n$3,£1\n{second},£2\n$4,£3\n", encoding="utf-8")
    notes = [note for note in read_table(str(tmp_path / "d.csv"), ReadSettings()).notes if "mixes" in note]
    assert len(notes) == is_mixed and all("line 3" in note and "$ and €" in note for note in notes)
