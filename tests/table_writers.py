"""A table saved in each format, by other people's libraries. A row is a list; None is a gap."""

import csv
import gzip
import io
import json


def as_text(names, rows, separator=",", decimal=".", gap="", encoding="utf-8", quoting=csv.QUOTE_MINIMAL, end="\n"):
    def cell(value):
        return gap if value is None else repr(value).replace(".", decimal) if isinstance(value, float) else value

    text = io.StringIO()
    csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=end).writerows(
        [names, *([cell(value) for value in row] for row in rows)]
    )
    return text.getvalue().encode(encoding)


def as_xlsx(names, rows, before=()):
    import openpyxl

    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, lines in (*before, ("Data", [names, *rows])):
        sheet = book.create_sheet(title)
        for number, line in enumerate(lines, 1):
            for column, value in enumerate(line, 1):
                cell = sheet.cell(number, column, value)
                cell.data_type = "s" if isinstance(value, str) else cell.data_type
    book.save(file)
    return file.getvalue()


def as_xls(names, rows):
    import xlwt

    book, file = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Data")
    for number, line in enumerate([names, *rows]):
        for column, value in enumerate(line):
            sheet.write(number, column, value)
    book.save(file)
    return file.getvalue()


def as_ods(names, rows):
    import pandas as pd

    pd.DataFrame(rows, columns=names).to_excel(file := io.BytesIO(), engine="odf", index=False)
    return file.getvalue()


def as_parquet(names, rows):
    import pyarrow.parquet

    pyarrow.parquet.write_table(
        pyarrow.table(list(map(list, zip(*rows))), names), file := io.BytesIO(), row_group_size=3
    )
    return file.getvalue()


def as_arff(names, rows):
    def cell(value):
        if isinstance(value, str):
            return "'" + value.replace("\\", "\\\\").replace("'", "\\'").replace("\n", "\\n") + "'"
        return "?" if value is None else repr(value)

    kinds = ["string" if any(isinstance(value, str) for value in column) else "numeric" for column in zip(*rows)]
    lines = [
        "% a remark",
        "@RELATION r",
        *(f"@attribute {cell(name)} {kind}" for name, kind in zip(names, kinds)),
        "@data",
    ]
    return "\n".join(lines + [",".join(map(cell, row)) for row in rows]).encode()


def _records(names, rows):
    return [dict(zip(names, row)) for row in rows]


FORMATS = {
    "csv": as_text,
    "xlsx": as_xlsx,
    "xls": as_xls,
    "ods": as_ods,
    "parquet": as_parquet,
    "packed parquet": lambda *table: gzip.compress(as_parquet(*table)),
    "arff": as_arff,
    "records": lambda *table: json.dumps(_records(*table), indent=1).encode("utf-16"),
    "wrapped records": lambda *table: json.dumps({"count": 1, "items": _records(*table)}).encode(),
    "lines of records": lambda *table: "".join(json.dumps(each) + "\n" for each in _records(*table)).encode(),
    "rows": lambda names, rows: json.dumps([names, *rows]).encode(),
    "lines of rows": lambda names, rows: "\n".join(map(json.dumps, [names, *rows])).encode(),
    "columns": lambda names, rows: json.dumps(dict(zip(names, zip(*rows)))).encode(),
}
