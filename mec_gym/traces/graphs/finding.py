"""Whether an import is one of task graphs. Finding that out needs no library for graphs."""

import os
import re
from pathlib import Path
from typing import Any

from mec_gym.core.errors import InputError
from mec_gym.traces.names import in_natural_order
from mec_gym.traces.options import Job
from mec_gym.traces.tables.archives import unpack, unpack_files

_SUFFIX = re.compile(r"\.(json|gv|dot)(\.(gz|bz2|xz|zst|lz4))?$", re.IGNORECASE)
_DOT = re.compile(
    rb"(?si)(\s|//[^\r\n]*+|#[^\r\n]*+|/\*.*?\*/)*+(strict\s+)?(di)?graph\b[^{,\n]*\s*\{"
)


def is_dot(data: bytes) -> bool:
    """Whether this starts as a DOT file does."""
    return _DOT.match(data[:10_000].removeprefix(b"\xef\xbb\xbf")) is not None


def searchable(data: bytes) -> bytes:
    """The bytes in which to look for ASCII words. Windows PowerShell saves text as UTF-16."""
    return data.replace(b"\0", b"").lstrip(b"\xff\xfe") if b"\0" in data[:4] else data


def find_graphs(job: Job) -> dict[str, Any]:
    """The contents of the files of graphs, by name. A table gives none."""
    path = Path(job.options.path)
    is_folder = os.path.isdir(path)  # noqa: PTH112 (never raises)
    if is_folder and any(_SUFFIX.search(each.name) for each in path.rglob("*")):
        files = unpack_files(path)
        names = sorted(filter(_SUFFIX.search, files), key=in_natural_order)
        if skipped := sorted(files.keys() - set(names)):
            job.record.note(f"{len(skipped):,} other file(s) were skipped, such as {skipped[0]}")
        return {name: files[name] for name in names}
    name, data = unpack(path)
    text = searchable(data)
    is_json = text[:100].lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{")
    if is_dot(text) or (is_json and b'"schemaVersion"' in text and b'"workflow"' in text):
        return {name: data}
    if is_json and re.search(rb'"format":\s*"mec-gym-', text[:100]):
        raise InputError("this is an instance already; give it to solve, or to compare --instance")
    job.unpacked["path"] = name, data
    return {}
