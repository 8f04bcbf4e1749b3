"""Coverage-guided fuzzing of our own parsers: nothing but our own errors may come out. It is no part of `make test`.

pip install atheris; python tests/fuzz.py text|arff|json|script -max_total_time=120
"""

import io
import sys
import warnings

import atheris

with atheris.instrument_imports(
    include=["kmtest.files", "kmtest.script.words"], exclude=["kmtest.files.tables.text.compiled_parser"]
):
    import kmtest.files.tables.arff
    import kmtest.files.tables.json_tables
    import kmtest.files.tables.text.row_reader  # noqa: F401
    from kmtest.files.source import Source
    from kmtest.files.tables.labelled import TextRows
    from kmtest.files.tables.read_settings import ReadSettings
    from kmtest.files.tables.reader import table_in
    from kmtest.script.words import Words

import numpy as np

from kmtest.errors import KmtestError
from kmtest.files.tables.text import row_reader
from kmtest.script.directives import DIRECTIVES
from kmtest.script.interpreter import _is_a_table

STARTS = {
    "text": [b"", b"x,y\n", b"n;a;b\nA;1,5;2\n", b"1 2\n3 4\n", b"n,p,q\n,-,kg\nA,1,NA\nB,$2,3\n", b"a\t2020\t2021\n"],
    "arff": [b"@relation r\n", b"@relation r\n@attribute a real\n@attribute 'b c' {x,y}\n@attribute d real\n@data\n"],
    "json": [b'[{"a":1,"b":', b"[[1,", b'{"a":[1,2],"b":', b'{"a":1}\n{'],
}
OPTIONS = [{}, {"dim": 2}, {"weights": 2}, {"exclude": "1"}, {"truth": 1}, {"header": "yes"}, {"decimal": "comma"}]


def read_table(data):
    starts = STARTS[TARGET]
    content = starts[data[0] % len(starts)] + data[2:]
    request = ReadSettings(missing="partial" if data[1] & 1 else "error", **OPTIONS[(data[1] >> 2) % len(OPTIONS)])
    row_reader.KERNEL_BYTES = 0 if data[1] & 2 else 2**62
    table = table_in(Source(io.BytesIO(), content, None), "f", request, keeps_cells=True)
    count = len(table.points) + len(table.total_rows)
    assert table.points.size and not (np.abs(table.points) > 1e150).any()
    if not table.origin.layout.is_stream:  # every row keeps its own label
        assert sum(run.count for run in table.origin.written) == count
        TextRows(io.BytesIO(), ".csv", table.origin.layout, None).add(
            table.origin.written, np.zeros(count, int), np.ones(count)
        )


def read_script(data):
    """Every word and argument, with nothing carried out."""
    names = list(DIRECTIVES)
    words = Words("s", io.BytesIO(names[data[0] % len(names)].encode() * (data[1] & 1) + data[2:]))
    _is_a_table(words.opening())
    while (word := words.next()) is not None:
        for kind in DIRECTIVES[word].arguments if word in DIRECTIVES else ():
            words.argument(word, kind)


def try_one(data):
    try:
        (read_script if TARGET == "script" else read_table)(data.ljust(2))
    except KmtestError as error:
        assert str(error).isprintable()


if __name__ == "__main__":
    TARGET = sys.argv.pop(1)
    warnings.simplefilter("error")
    atheris.Setup(sys.argv, try_one)
    atheris.Fuzz()
