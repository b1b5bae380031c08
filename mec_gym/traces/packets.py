"""Mahimahi's packet traces: a line per packet that the link can carry, with its time in ms."""

import re
from pathlib import PurePosixPath

import numpy as np

from mec_gym.core.arrays import Floats
from mec_gym.core.checks import MAX_TASKS
from mec_gym.core.errors import InputError
from mec_gym.traces.options import Job
from mec_gym.traces.radio import PACKETS, gains_of, is_ramp, kind_of, stated_unit
from mec_gym.traces.tables.numerals import looks_numeric, read_amounts, read_numbers
from mec_gym.traces.tables.table import Table

PACKET_BITS = 1500 * 8


def is_packet_trace(table: Table, job: Job) -> bool:
    """Whether the user says so, or the file is whole numbers of no stated kind that only rise."""
    unit = stated_unit(job)
    if len(table.header) > 1 or unit == PACKETS:
        return len(table.header) == 1
    is_stated = kind_of(table.header[0])[0] or re.search("(?i)bps|bit", table.header[0])
    if is_stated or "db" in (unit or "") or not looks_numeric(table, 0):
        return False
    times_ms = read_numbers(table, 0)
    is_named_so = {".up", ".down"} & set(PurePosixPath(table.name).suffixes)
    rises = is_ramp(times_ms) or (is_named_so and (np.diff(times_ms) >= 0).all())
    if not (rises and ((times_ms >= 0) & (times_ms == np.floor(times_ms))).all()):
        return False
    if unit is not None:
        raise InputError(
            f"its numbers only rise, so they are the times of packets and not {unit}; "
            f"give --unit channel={PACKETS}, or else a header that names the unit"
        )
    return True


def packet_gains(table: Table, job: Job) -> Floats:
    """A reading per whole second. A trace shorter than that gives one."""
    times_ms = read_amounts(table, 0)
    if (wrong := ~(np.diff(times_ms, prepend=0) >= 0)).any():
        raise table.fault(0, wrong.argmax(), "is not a time at or after the one before")
    seconds = int(times_ms[-1] // 1000)
    if seconds > MAX_TASKS or times_ms[-1] == 0:
        raise table.fault(0, len(times_ms) - 1, "is not a possible end of a trace, in ms from 0")
    if seconds:
        packets = np.bincount((times_ms // 1000).astype(np.int64))[:seconds].astype(np.float64)
    else:
        packets = np.array([len(times_ms) * 1000 / times_ms[-1]])
    job.record.read.append(f"{len(times_ms):,} packets of {table.name}")
    unit = PACKETS if stated_unit(job) else f"{PACKETS}, assumed"
    job.record.measured["channel_gain"] = f"the packets in each second of {table.name} ({unit})"
    return gains_of(packets * PACKET_BITS, "bps", job)
