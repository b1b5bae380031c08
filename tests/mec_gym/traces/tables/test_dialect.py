import inputs
import pytest
from inputs import workbook

from mec_gym import InputError, import_trace

file = inputs.file


@pytest.mark.parametrize(
    ("content", "flag", "options", "expected"),
    [
        ("app;cycles\na;1,234\n", "--decimal", {"decimal": ","}, 1.234),
        ("app;cycles\na;1.234\n", "--decimal", {"decimal": ","}, 1234),
        (
            "app,date,cycles\na,01/02/2024,1\nb,02/01/2024,2\n",
            "--date-order",
            {"date_order": "day-first"},
            2,
        ),
        (
            "app,date,cycles\na,24/01/31,1\nb,24/02/01,2\n",
            "--date-order",
            {"date_order": "year-first"},
            1,
        ),
        (
            "ocr,5\nface,6\n",
            "--column",
            {"columns": {"program": "1", "duration": "2"}, "header_row": 0},
            5e9,
        ),
        (
            "job,n\nocr,5\nface,6\napp,7\n",
            "--header-row",
            {"columns": {"program": "job", "duration": "n"}},
            5e9,
        ),
        ("what,cycles\na,5\n", "--column program=", {"columns": {"program": "what"}}, 5),
        ("app,channel,cycles\na,web,5\n", "--column channel=-", {"columns": {"channel": "-"}}, 5),
        ("app,size,cycles\na,1,5\n", "--unit input=", {"units": {"input": "kb"}}, 5),
        ("app,input (Mb),cycles\na,1,5\n", "--unit input=mbit", {"units": {"input": "mbit"}}, 5),
        ("app,duration (ticks)\na,5\n", "--unit duration=", {"units": {"duration": "us"}}, 5000),
        ("app,duration_s,duration_ms\na,1,2\n", "--column", {"columns": {"duration": "3"}}, 2e6),
        (
            workbook([["app"], ["a"]], [["app", "cycles"], ["a", 5]]),
            "--sheet",
            {"sheet": "Sheet2"},
            5,
        ),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(file, content, flag, options, expected):
    with pytest.raises(InputError, match=f"trace.csv: .*{flag}"):
        import_trace(file(content))
    assert import_trace(file(content), **options).instance.cycles[0] == pytest.approx(expected)


def test_an_option_for_one_file_does_not_bend_another(file):
    trace, listed = file("app;cycles\na;1.234\n"), file("name,generation_s\na,1.250\n", "p.csv")
    found = import_trace(trace, programs=listed, decimal=",", delimiter=";").instance
    assert (found.cycles[0], found.programs[0].generation_s) == (1234, 1.25)
