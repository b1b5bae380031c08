"""One small trace in many forms, and helpers for the tests of tables and traces."""

import bz2
import datetime
import gzip
import io
import json
import lzma
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest

FOLDER = Path(__file__).parent  # each of its files has the shape of a real public one
HEADER = ["time", "program", "input_kb", "Duration (ms)"]
ROWS = [
    ["2024-03-12 09:00:00", "007", "1250.5", "20"],
    ["2024-03-12 13:30:05", "NA", "300", "1500.25"],
    ["2024-03-13 08:00:00", "café", "2000", "0"],
    ["2024-04-01 08:00:00", "007", "12.5", "75"],
    ["2024-04-02 08:00:00", "7", "1000000", "3"],
]


def text(rows=ROWS, header=HEADER, delimiter=",", end="\n"):
    return "".join(delimiter.join(row) + end for row in [header, *rows])


def numbers(spell, **form):
    return text([[*row[:2], *(spell(float(cell)) for cell in row[2:])] for row in ROWS], **form)


def dates(form):
    return text([[f'"{datetime.datetime.fromisoformat(row[0]):{form}}"', *row[1:]] for row in ROWS])


def workbook(*sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def tarred(members):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


def parquet(columns, **options):
    buffer = io.BytesIO()
    pyarrow.parquet.write_table(pa.table(columns), buffer, **options)
    return buffer.getvalue()


TYPED = [[datetime.datetime.fromisoformat(t), p, float(i), float(d)] for t, p, i, d in ROWS]
EUROPEAN = str.maketrans(",.", ".,")
FORMS = {
    "byte-order mark": text().encode("utf-8-sig"),
    "utf-16": text(delimiter="\t").encode("utf-16"),
    "utf-16 without a mark": text().encode("utf-16-be"),
    "code page": text().encode("cp1252"),
    "decomposed accent": text().replace("é", "e\u0301"),
    "tsv": text(delimiter="\t"),
    "pipes": text(delimiter="|"),
    "gzip": gzip.compress(text().encode()),
    "bz2": bz2.compress(text().encode()),
    "xz": lzma.compress(text().encode()),
    "zstd": pa.compress(text().encode(), "zstd", asbytes=True),
    "lz4": pa.compress(text().encode(), "lz4", asbytes=True),
    "zip": zipped({"README.txt": "Hi", "__MACOSX/._a.csv": "", "d/": "", "d/a.csv": text()}),
    "gzip in tar in xz": lzma.compress(tarred({"./a.csv.gz": gzip.compress(text().encode())})),
    "xlsx in zip": zipped({"a.xlsx": workbook([HEADER, *TYPED])}),
    "parquet": parquet(dict(zip(HEADER, zip(*TYPED, strict=True), strict=True)), row_group_size=2),
    "json lines": "".join(
        json.dumps(dict(zip(HEADER, row, strict=True)), default=str) + "\r\n\n" for row in TYPED
    ),
    "comment": text().replace("\n2024-04-01", "\n# April\n2024-04-01"),
    "markdown fence": f"```csv\n{text()}```\n",
    "two colons": text(delimiter="::"),
    "two bars": text(delimiter="||"),
    "row of units": text([["", "-", "[kB]", "ms"], *ROWS], ["time", "app", "input", "duration"]),
    "remark beside": text(end=",,\n").replace("75,,", "75,,rerun"),
    "xlsx": workbook([["About"]], [["My trace"], [], HEADER, *TYPED]),
    "decimal commas": numbers(lambda x: str(x).translate(EUROPEAN), delimiter=";"),
    "thousands": numbers(lambda x: f'"{x:,}"'),
    "european thousands": numbers(lambda x: f"{x:,}".translate(EUROPEAN), delimiter=";"),
    "spaced thousands": numbers(lambda x: f"{x:,}".replace(",", "\u00a0")),
    "exponents": numbers(lambda x: f"{x:.8E}"),
    "crlf": text(end="\r\n"),
    "cr": text(end="\r"),
    "no final newline": text()[:-1],
    "blank rows": text(end="\n\n") + ",,,\n   \n",
    "trailing delimiters": text(end=",\n"),
    "title": "Calls, by program\nExported 2024-05-01\n\n" + text(),
    "separator line": "sep=;\n" + text(delimiter=";"),
    "repeated header": text(ROWS[:2]) + text(ROWS[2:]),
    "total": text() + ",Total,1,2\n",
    "total first": text() + "Total,,1,2\n",
    "header case": text(header=[" TIME", "Program ", "Input KB", "duration_MS"]),
    "spaces": text([[f'"{cell}"' for cell in row] for row in ROWS], delimiter=", "),
    "formula names": text().replace("007", '"=""007"""'),
    "unsorted": text([ROWS[i] for i in (3, 0, 4, 2, 1)]),
    "newest first": text(ROWS[::-1]),
    "date and time apart": text(
        [[*row[0].split(), *row[1:]] for row in ROWS[::-1]], ["date", *HEADER]
    ),
    **{
        form: dates(form)
        for form in (
            "%d/%m/%Y %H:%M:%S",
            "%m/%d/%Y %I:%M:%S %p",
            "%d.%m.%y %H:%M:%S",
            "%Y/%m/%d %H:%M:%S",
            "%Y-%m-%dT%H:%M:%S+02:00",
            "%Y.%m.%d_%H.%M.%S",
            "%d-%b-%Y %H:%M:%S",
            "%B %d, %Y %H:%M:%S",
        )
    },
}


def names(trace):
    return [trace.instance.programs[index].name for index in trace.instance.program]


def snr(trace):
    system = trace.instance.system
    return trace.instance.channel_gain * system.max_transmit_power_w / system.uplink_noise_w


@pytest.fixture
def file(tmp_path):
    def write(content, name="trace.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def snr_db(trace):
    return 10 * np.log10(snr(trace))


def rates_bps(trace):
    """What the uplink carries at full power."""
    return trace.instance.system.uplink_bandwidth_hz * np.log2(1 + snr(trace))
