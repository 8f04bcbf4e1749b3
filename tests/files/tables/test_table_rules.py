"""The rules of docs/data-files.md for headers, quotes and total rows, through the command."""

import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from in_process import kmtest_here
from table_writers import FORMATS, as_xlsx

import kmtest


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(content, name="data"):
    """In text, ` / ` stands for a line end."""
    with open(name, "wb") as file:
        file.write(content.replace(" / ", "\n").encode() if isinstance(content, str) else content)


def clustered(content, options=""):
    """The record of a search with k = 2, and what was said beside it."""
    save(content)
    ran = kmtest_here(f"cluster data -k 2 --json {options}")
    record = ran.records[0]
    return record | {"n": sum(record["sizes"]), "dim": len(record["centers"][0])}, ran.err


def labels_in(name):
    return np.loadtxt(name, int).tolist()


SPECTRA = "a,1,1,1 / b,2,2,2 / c,8,8,8 / d,9,9,9"


@pytest.mark.parametrize("header", ["sample,400,410,425", ",400,410,425", "gene,0,15min,1hour", "whatever,400,410,425"])
def test_a_header_of_numbers_is_no_point(header):
    record, said = clustered(f"{header} / {SPECTRA}")
    assert (record["n"], record["sse"], record["columns"]) == (4, 3, header.split(",")[1:])
    assert "--header no" in said


@pytest.mark.parametrize("corner", ["sample", None])
def test_a_header_of_numbers_in_a_workbook(corner):
    rows = [[name, value, value, value] for name, value in zip("abcd", (1, 2, 8, 9))]
    record, _ = clustered(as_xlsx([corner, 400, 410, 425], rows))
    assert (record["n"], record["sse"]) == (4, 3)


def test_a_header_of_numbers_under_a_padded_title():
    assert clustered(f"Report,,, / ,,, / sample,400,410,425 / {SPECTRA}")[0]["columns"] == ["400", "410", "425"]


def test_a_first_row_like_the_others_stays_a_point():
    record, said = clustered(f"z,1,2,3 / {SPECTRA}")
    assert record["n"] == 5 and "warning" not in said


def test_names_on_two_lines_keep_columns_apart_in_predict():
    clustered(",spend,visits / ,mean,mean / a,1,90 / b,2,91 / c,90,1 / d,91,2", "--model m.json --labels first")
    assert kmtest.load_model("m.json").columns == ["spend mean", "visits mean"]
    save(",visits,spend / ,mean,mean / a,90,1 / b,91,2 / c,1,90 / d,2,91", "new")
    assert kmtest_here("predict m.json new --labels second").status == 0
    assert labels_in("second") == labels_in("first")


def test_pandas_writes_names_on_two_lines():
    frame = pd.DataFrame({"shop": list("aabbcc"), "spend": [1, 2, 3, 4, 8, 9], "visits": [5, 7, 5, 7, 1, 1]})
    record, _ = clustered(frame.groupby("shop").agg(["min", "max"]).to_csv())
    assert record["n"] == 3 and record["columns"] == ["spend min", "spend max", "visits min", "visits max"]


STRAY_QUOTES = {
    "blanks": 'up 1 1 / " 2 2 / in 1 2 / on 8 8 / " 9 9 / at 9 8',
    "tabs": 'name\tx\ty / up\t1\t1 / "Big\t2\t2 / in\t1\t2 / on\t8\t8 / pipe 12"\t9\t9 / at\t9\t8',
}


@pytest.mark.parametrize("content", STRAY_QUOTES.values(), ids=STRAY_QUOTES)
def test_a_quote_that_would_join_whole_rows_is_a_plain_character(content):
    assert clustered(content)[0]["n"] == clustered(content, "--quotes no")[0]["n"] == 6
    assert clustered(content, "--quotes yes")[0]["n"] == 3


def test_a_stray_quote_far_down_a_large_file():
    rows = [f"w{number} {number % 7} {number % 5}" for number in range(100_000)]
    rows[60_000], rows[60_009] = '" 1 1', '" 2 2'
    assert clustered("\n".join(rows))[0]["n"] == 100_000


def test_a_quoted_cell_of_two_lines_stays_one_cell_between_tabs():
    assert clustered('name\tx\ty / "two / lines"\t1\t1 / b\t2\t2 / c\t9\t9')[0]["n"] == 3


@pytest.mark.parametrize("character", ["\u2028", "\u2029", "\x85", "\x0b", "\x0c"])
def test_rare_line_ends_inside_a_cell_split_no_row(character):
    record, _ = clustered(f"name,x,y / A,1,1 / Big{character}Shop,2,1 / C,9,9 / D,8,9", "--table out.csv")
    assert record["n"] == 4 and pd.read_csv("out.csv")["name"][1] == f"Big{character}Shop"


SHOPS = [["a", 1, 2], ["b", 9, 8], ["North Total", 10, 10], ["c", 2, 1], ["d", 8, 9], ["South Total", 10, 10]]


@pytest.mark.parametrize("form", ["csv", "xlsx", "parquet", "records"])
@pytest.mark.parametrize("last", [[], [["Grand Total", 20, 20]]], ids=["no grand total", "grand total"])
def test_subtotals_are_no_points(form, last):
    content = FORMATS[form](["shop", "q1", "q2"], SHOPS + last)
    record, said = clustered(content, "--labels first --model m.json")
    assert (record["n"], record["sse"]) == (4, 2) and "--totals keep" in said
    assert [label < 0 for label in labels_in("first")] == ["Total" in row[0] for row in SHOPS + last]
    assert kmtest_here("predict m.json data --labels second").status == 0
    assert labels_in("second") == labels_in("first")
    assert clustered(content, "--totals keep")[0]["n"] == len(SHOPS + last)


def test_subtotals_all_through_a_large_file():
    groups = np.random.default_rng(0).integers(1, 100, (300, 400, 2))
    lines = ["shop,q1,q2"]
    for number, group in enumerate(groups):
        lines += [f"s,{first},{second}" for first, second in group.tolist()]
        lines.append("Area {} total,{},{}".format(number, *group.sum(axis=0)))
    assert clustered("\n".join(lines), "--model m.json --labels first")[0]["n"] == 120_000
    assert kmtest_here("predict m.json data --labels second").status == 0
    assert labels_in("second") == labels_in("first")


def test_a_row_that_is_only_called_a_total_stays_unless_the_option_drops_it():
    content = "firm,x,y / Shell,1,2 / BP,2,1 / Total,9,8 / Eni,8,9"
    record, said = clustered(content)
    assert record["n"] == 4 and "line 4" in said and "--totals drop" in said
    assert clustered(content, "--totals drop")[0]["n"] == 3


def test_a_cell_shifted_into_the_margin_gets_a_warning():
    _, said = clustered("user,x,y, / a,1,1, / b,2,,2 / c,8,8, / d,9,9,")
    assert any("warning" in line and "line 3" in line for line in said.splitlines())


@pytest.mark.parametrize(
    ("content", "shape"),
    [
        ("4 2 / up 1 1 / in 2 2 / on 8 8 / at 9 9", (4, 2)),
        ("#1.2 / 6\t3 / Name\tDescription\ta\tb\tc" + "".join(f" / g{i}\tna\t{i}\t1\t{i}" for i in range(6)), (6, 3)),
    ],
    ids=["word2vec", "GCT"],
)
def test_a_line_that_gives_the_size_is_left_out(content, shape):
    record, said = clustered(content)
    assert (record["n"], record["dim"]) == shape and "the size of the table" in said


def test_a_file_shorter_than_it_announces_gets_a_warning():
    assert "announces 5 rows, but 4 follow" in clustered("5 2 / up 1 1 / in 2 2 / on 8 8 / at 9 9")[1]


BODY = "a,1,1 / b,2,2 / c,8,8 / d,9,9"


@pytest.mark.parametrize(
    ("top", "line"),
    [
        ("station,latitude,longitude / Kew,51.5,-0.3 / name,x,y", 3),
        ("site,12,13 / depth,40,41 / name,x,y", 3),
        ("name,x,y / Who,How far,How high / import 1,import 2,import 3", 1),
    ],
)
def test_header_row_settles_which_line_has_the_names(top, line):
    _, said = clustered(f"{top} / {BODY}")
    assert "warning" in said and "--header-row" in said
    record, said = clustered(f"{top} / {BODY}", f"--header-row {line}")
    assert (record["n"], record["sse"], record["columns"]) == (4, 2, ["x", "y"]) and "warning" not in said


def test_header_row_counts_the_rows_of_a_sheet():
    content = as_xlsx([], [["site", 12, 13], ["name", "x", "y"], ["a", 1, 1], ["b", 2, 2], ["c", 9, 9]])
    assert clustered(content, "--header-row 3")[0]["columns"] == ["x", "y"]


@pytest.mark.parametrize(("options", "message"), [("--header-row 9", "9"), ("--header-row 1 --header no", "only one")])
def test_a_header_row_that_cannot_be_is_refused(options, message):
    save(f"name,x,y / {BODY}")
    ran = kmtest_here(f"cluster data -k 2 {options}")
    assert ran.status and message in ran.err


def test_the_options_are_directives_and_keywords_too():
    save('site,12,13 / name,x,y / "a,1,1 / b,2,2 / Total,9,9 / c,8,8')
    with pytest.warns(kmtest.KmtestWarning):
        assert kmtest.read_points("data", header_row=2, quotes="no", totals="drop").tolist() == [[1, 1], [2, 2], [8, 8]]
    save("header_row 2 quotes no totals drop read_data_pts data kcenters 1 run_kmeans kmeans", "script")
    assert "[    3.667    3.667 ]" in kmtest_here("script").out


def test_row_names_as_r_writes_them():
    record, said = clustered("s1 s2 / 780 1 1 / 5982 2 2 / 790 8 8")
    assert record["columns"] == ["s1", "s2"] and "row names" in said


def test_an_identifier_gets_its_note_as_the_only_column_of_numbers():
    rows = "".join(f" / {1000 + number},{'yes' if number % 3 else 'no'}" for number in range(30))
    assert "'RespondentID'" in clustered("RespondentID,smoke" + rows)[1]


FRAME = pd.DataFrame(np.arange(12.0).reshape(3, 4) ** 2, [7, 3, 5], list("abcd"))


@pytest.mark.parametrize("orient", ["columns", "index", "table", "split"])
def test_json_from_pandas_keeps_its_rows_and_loses_its_index(orient):
    record, _ = clustered(FRAME.to_json(orient=orient))
    assert (record["n"], record["columns"]) == (3, list("abcd"))


def test_json_columns_beside_a_column_of_vectors():
    assert clustered(json.dumps({"size": [1, 9], "v": [[1, 2], [8, 9]]}))[0]["columns"] == ["size", "v.1", "v.2"]


def test_a_null_in_a_json_vector_is_one_missing_value():
    save(json.dumps([{"v": [2, None]}, {"v": [8, 9]}]))
    with pytest.warns(kmtest.KmtestWarning):
        assert np.array_equal(kmtest.read_points("data", missing="partial"), [[2, np.nan], [8, 9]], equal_nan=True)


def workbook_of(cells, formats=()):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for address, value in cells.items():
        book.active[address] = value
    for address, number_format in formats:
        book.active[address].number_format = number_format
    book.save(file)
    return file.getvalue()


def test_a_sheet_that_starts_at_d5():
    content = workbook_of({"D5": "x", "E5": "y", "D6": 1, "E6": 2, "D7": 8, "E7": 9})
    assert clustered(content, "--columns 1,2")[0]["columns"] == ["x", "y"]
    ran = kmtest_here("cluster data -k 2 --columns 4,5")
    assert ran.status and "column D" in ran.err


def test_a_duration_too_long_for_python_is_not_called_damage():
    save(workbook_of({"A1": "x", "B1": "hours", "A2": 1, "B2": 1e12, "A3": 2, "B3": 1}, [("B2", "[h]:mm")]))
    ran = kmtest_here("cluster data -k 2")
    assert "damaged" not in ran.err and (ran.status == 0 or "duration" in ran.err)


def test_matrix_market_with_a_plus_sign():
    save("%%MatrixMarket matrix coordinate real general / 2 2 2 / 1 1 +1.5 / 2 2 -2e+1 / ")
    assert kmtest.read_points("data").toarray().tolist() == [[1.5, 0], [0, -20]]


@pytest.mark.parametrize("key", ["ids", "labels", "index", "shape"])
def test_json_lists_that_name_the_vectors_are_no_coordinates(key):
    record, said = clustered(json.dumps({key: [101, 202, 303, 404], "data": [[1, 1], [2, 2], [8, 8], [9, 9]]}))
    assert record["sse"] == 2 and f"'{key}'" in said


def test_json_keys_that_may_be_rows_or_columns_get_a_warning():
    content = json.dumps({name: {"400": value, "410": value} for name, value in zip("abcd", (1, 2, 8, 9))})
    assert "warning" in clustered(content)[1]
    assert clustered(content, "--columns 400,410")[0]["sse"] == 2


def test_one_cell_that_adds_up_by_chance_makes_no_total():
    films = "film,year,score / Alien,1979,4 / Heat,1995,4 / Total Recall,1990,8 / Up,2009,7 / Jaws,1975,9"
    assert clustered(films)[0]["n"] == 5


@pytest.mark.parametrize("label", ["Somme", "Suma", "Всего", "{} (total)", "{} Total 2023", "total_{}"])
def test_other_labels_of_subtotals(label):
    rows = [[label.format(name[0]) if "Total" in name else name, *values] for name, *values in SHOPS]
    assert clustered(FORMATS["csv"](["shop", "q1", "q2"], rows))[0]["sse"] == 2


@pytest.mark.parametrize(
    "content",
    [
        "patient,5.1,3.5 / control,6.2,2.9 / other,4.9,3.0 / last,5.5,3.6",
        "4 2 / time 1 500 / in 0.2 0.3 / on 0.8 0.7 / at 0.9 0.2",
        "China,1400,9600,17700 / Peru,34,1285,240 / Chile,19,756,300 / Cuba,11,110,107",
    ],
)
def test_a_first_row_of_measurements_stays_a_point(content):
    assert clustered(content)[0]["n"] == 4


def test_predict_keeps_an_outlying_first_row_for_a_model_without_names():
    clustered(SPECTRA, "--model m.json")
    save("e,8,9,10 / f,1,2,1 / g,2,1,1 / h,1,1,2", "new")
    assert len(kmtest_here("predict m.json new").out.split()) == 4


@pytest.mark.parametrize("first", ["Symbol,5982,780,7849", "5982,780,7849", "400 410 425"])
def test_whole_numbers_above_fractions_get_a_warning(first):
    separator, label = " " if " " in first else ",", ["g"] if "Symbol" in first else []
    rows = [separator.join([*label, *map(str, row)]) for row in np.sort(np.random.default_rng(0).random((30, 3)))]
    assert "--header yes" in clustered("\n".join([first, *rows]))[1]


def test_a_stray_quote_above_a_row_of_missing_values():
    content = 'n\tx\ty / "Big\t1\t1 / b\t\t / c\t2\t2 / pipe 12"\t8\t8 / d\t9\t9 / e\t9\t8'
    assert clustered(content)[0]["n"] == 5
