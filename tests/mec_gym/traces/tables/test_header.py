import pytest
from hypothesis import given
from hypothesis import strategies as st

from mec_gym import InputError
from mec_gym.traces.tables.reading import read_table
from mec_gym.traces.tables.source import Dialect, Source


def read(text, **dialect):
    known = ("app", "time", "start").__contains__
    source = Source("t", text.encode(), Dialect(**dialect), known, ("s", "dB").__contains__, print)
    table = read_table(source)
    columns = (table.cells(index).to_pylist() for index in range(len(table.header)))
    return table.header if table.has_header else None, [
        list(row) for row in zip(*columns, strict=True)
    ]


@pytest.mark.parametrize(
    ("text", "header", "first"),
    [
        ("1.0,UP,4\n2.0,UP,5\n", None, ["1.0", "UP", "4"]),
        ("1.0 UP 4\n2.0  UP  5\n", None, ["1.0", "UP", "4"]),
        ("1,start,4\n2,stop,5\n3,start,6\n", None, ["1", "start", "4"]),
        ("1,stop,4\n2,start,5\n", None, ["1", "stop", "4"]),
        ("1,\n2,5\n3,6\n", None, ["1", ""]),
        ("11,\n12,\n", None, ["11"]),
        ("NA\n5\n6\n", None, ["NA"]),
        ("2024-01-01 10:00:00,a\n2024-01-01 10:00:01,b\n", None, ["2024-01-01 10:00:00", "a"]),
        ("0,5 2,4\n1,5 3,1\n", None, ["0,5", "2,4"]),
        ("9f3ab0\n77c1de\n0aa4f2\n", None, ["9f3ab0"]),
        ("/a.html\n/b/c.png\n", None, ["/a.html"]),
        ("My drive\n\n1,4\n2,5\n", None, ["1", "4"]),
        ("when,what\n2024-01-01,a\n", ["when", "what"], ["2024-01-01", "a"]),
        (",0\n0,13\n1,20\n", ["", "0"], ["0", "13"]),
        (",0\n0,ocr\n1,face\n", ["", "0"], ["0", "ocr"]),
        (",0,1\n0,1e-8,3\n1,2e-8,4\n", ["", "0", "1"], ["0", "1e-8", "3"]),
        (",0\n,5\n3,6\n", None, ["", "0"]),
        ("id\n11\n12\n", ["id"], ["11"]),
        ("# x y\n1 4\n2 5\n", ["x", "y"], ["1", "4"]),
        ("x,y\ns,dB\n1,4\n2,5\n", ["x", "y"], ["1", "4"]),
        ("x,y\n%,-\n1,4\n2,5\n", ["x", "y"], ["1", "4"]),
        ("time,1,2\n0,4,5\n1,6,7\n", ["time", "1", "2"], ["0", "4", "5"]),
        ('app::n\n"a::b"::1\n', ["app", "n"], ["a::b", "1"]),
        ("app\nns::f\nns::g\n", ["app"], ["ns::f"]),
        ("app|x|y\na||1\n", ["app", "x", "y"], ["a", "", "1"]),
    ],
)
def test_the_first_row_of_data_is_found(text, header, first):
    found, rows = read(text)
    assert (found, rows[0]) == (header, first)


@pytest.mark.parametrize(
    "text",
    [
        "ocr\nface\n",
        "app,4\nocr,5\n",
        "1,lost\n2,5\n3,6\n",
        "0,1\n0.5,0.2\n",
        ",0\n7,13\n4,20\n",
        "x\n1\nx\n2\n3\n",
    ],
)
def test_an_unclear_first_row_is_asked_about(text):
    with pytest.raises(InputError, match="--header-row 1 or --header-row 0"):
        read(text)
    assert len(read(text, header_row=0)[1]) == text.count("\n")
    assert read(text, header_row=1)[0] == text.split()[0].split(",")


def test_a_long_preamble_and_any_delimiter_can_be_given():
    text = "a remark\n" * 99 + "x -> y\n1 -> 2\n"
    assert read(text, header_row=100, delimiter=" -> ") == (["x", "y"], [["1", "2"]])


CELLS = [
    st.integers(-99, 99).map(str),
    st.floats(0, 99).map(repr),
    st.sampled_from(["UP", "app", "b"]),
]


@given(
    st.lists(st.sampled_from(CELLS), max_size=3).flatmap(
        lambda kinds: st.lists(st.tuples(CELLS[1], *kinds).map(list), min_size=1, max_size=6)
    ),
    st.sampled_from([",", "\t", ";", " ", "::"]),
)
def test_a_headerless_file_never_loses_a_row(rows, delimiter):
    try:
        found = read("".join(delimiter.join(row) + "\n" for row in rows))
    except InputError as error:
        found = str(error)
    assert found == (None, rows) or ("--header-row 0" in found and "app" in rows[0])
