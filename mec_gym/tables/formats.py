"""Telling a file's format from its first bytes, and naming those that are not read."""

import re

from mec_gym.base.errors import InputError

_EXPORT = "export it as CSV or Parquet"
_UNPACK = "unpack it first"
_SAVE = "save it as .xlsx or CSV"
_NOT_READ = (
    (rb"\xd0\xcf\x11\xe0", "an .xls or password-protected workbook", _SAVE),
    (rb"PK\x03\x04.{26}mimetype", "an OpenDocument file", _SAVE),
    (rb"7z\xbc\xaf\x27\x1c", "a 7z archive", _UNPACK),
    (rb"Rar!\x1a\x07", "a RAR archive", _UNPACK),
    (rb"\x1f\x9d", "a .Z file", _UNPACK),
    (rb"\x93NUMPY", "a NumPy array, not a table", _EXPORT),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file, not a table", _EXPORT),
    (rb"\x89HDF\r\n", "an HDF5 file", _EXPORT),
    (rb"SQLite format 3\0", "an SQLite database", _EXPORT),
    (rb"ARROW1\0|FEA1\0", "an Arrow or Feather file", _EXPORT),
    (rb"Obj\x01", "an Avro file", _EXPORT),
    (rb"ORC[\0-\x08\x0a\x11][\0-\x1f]", "an ORC file", _EXPORT),
    (rb"\x80[\x02-\x05]", "a Python pickle", _EXPORT),
    (rb"RD[XA][23]\n|X\n\0\0\0", "an R data file", _EXPORT),
    (rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\n\r\r\n.\0", "a packet capture", _EXPORT),
    (
        rb"(.*\n)?\[ ID\](\[Role\])? Interval +Transfer",
        "iperf's text report, which is not read",
        "put its rates in one unit, in a CSV column such as throughput_mbps",
    ),
    (rb"%PDF-", "a PDF document", "give the table itself"),
    (rb"\x89PNG|\xff\xd8\xff", "a binary image", "give the table itself"),
    (rb"version https://git-lfs", "a Git LFS pointer, not the data", "fetch it with git lfs pull"),
    (rb"\s*<(?i:!doctype html|html)", "a web page", "download the raw file that it shows"),
    (rb"\s*<(\?xml|[\w:-]+[^<>\n]*>\s*<[\w!])", "an XML document", _EXPORT),
    (rb'\s*\[\s*([\[{]|(-?[\d.e+-]+|"[^"]*")\s*,)', "a JSON list", "write one object per line"),
)


def refuse_other_formats(data: bytes) -> None:
    """Say what the file is, if it is something known that holds no readable table."""
    for mark, what, remedy in _NOT_READ:
        if re.match(mark, data[:1000], re.DOTALL):
            raise InputError(f"this is {what}; {remedy}")


def is_parquet(data: bytes) -> bool:
    """Whether this starts as a Parquet file does, and not as text."""
    return data.startswith(b"PAR1") and (data[4:5] < b"\t" or data[4:5] in b"\x15\x19\x26")


def is_workbook(data: bytes) -> bool:
    """Whether this is a zip file. Those that are archives have been unpacked by now."""
    return data.startswith(b"PK\x03\x04")


def is_json(text: bytes) -> bool:
    """Whether one of the first lines starts a JSON object."""
    return re.search(rb'(?m)^\s*\{\s*"(?!")', text[:1000]) is not None
