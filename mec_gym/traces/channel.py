"""Radio measurements as channel gains.

SNR, RSRP and throughput all become the uplink's SNR at full power, and then the gain that gives
that SNR under the scenario's noise. The measured quality so holds whatever the noise power is.
"""

import math
import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mec_gym.base.arrays import Floats
from mec_gym.base.checks import one_of
from mec_gym.base.errors import InputError
from mec_gym.base.files import FilePath
from mec_gym.tables.dates import read_dates
from mec_gym.tables.dialect import Source
from mec_gym.tables.matrices import is_matrix_file, read_series
from mec_gym.tables.numerals import looks_numeric, read_numbers
from mec_gym.tables.reading import Table, read_table
from mec_gym.traces.columns import (
    BITS_PER_S,
    NO_COLUMN,
    Column,
    chosen_column,
    find,
    recogniser,
    unit_in,
)
from mec_gym.traces.options import Job

KINDS = ("gain", "snr", "rsrp", "throughput")  # in order of preference
UNITS = ("gain", "gain_db", "snr", "snr_db", "rsrp_dbm", "bps", "kbps", "mbps", "gbps")
OUTAGE_SNR = 0.01
RSRP_NOISE_DBM = -174 + 10 * math.log10(15e3) + 7  # one 15 kHz subcarrier, 7 dB noise figure
PLAUSIBLE_BITS_PER_HZ, PEAK_BITS_PER_HZ = 30.0, 10.0


def read_channel(path: FilePath, job: Job) -> Floats:
    """One gain per reading of a channel file: NaN where missing, and 0 in an outage."""
    recognises = recogniser([*KINDS, "time"], [job.options.columns.get("channel", "")])
    source = job.open(path, recognises)
    if is_matrix_file(source):
        return _matrix_gains(replace(source, recognises=recogniser(KINDS[:3])), job)
    table = read_table(source)
    job.record.read.append(f"{len(table.rows):,} readings of {table.name}")
    channel = find_channel(table, job)
    if channel is None and len(table.header) > 1:
        raise InputError(
            f"no column is known as a channel; among {table.header[:20]}, choose one with "
            "--column channel=NAME (if these are decimal commas, give --delimiter ';')"
        )
    column, kind = channel or (Column(0, table.header[0], None), None)
    gains = column_gains(table, column, kind, job)
    return _in_time_order(gains, table)


def _matrix_gains(source: Source, job: Job) -> Floats:
    wanted, record = job.options.columns.get("channel"), job.record
    values, variable, number, among, is_row = read_series(source, wanted, "--column channel")
    if np.iscomplexobj(values):
        record.note("the channel's complex coefficients g became power gains |g|^2")
        values = np.abs(values) ** 2
    if is_row:
        record.note("the channel matrix is wider than long, so each row was taken as a series")
    if among > 1 and not re.search(r"(^|:)\d+$", wanted or ""):
        record.note(f"the channel has {among} series; --column channel=2 picks another")
    values = values.astype(np.float64)
    record.read.append(f"{len(values):,} readings of {source.name}")
    unit = _unit(variable, None, values, job)
    record.measured["channel_gain"] = f"{variable!r}, column {number}, of {source.name} ({unit})"
    return _gains(values, unit, job, lambda i: f"reading {i + 1}")


def find_channel(table: Table, job: Job) -> tuple[Column, str | None] | None:
    """The channel's column and its kind, if the table has one."""
    job.consulted.add("--column channel")
    if job.options.columns.get("channel") == NO_COLUMN:
        return None
    if "channel" in job.options.columns:
        return chosen_column(table, job.options.columns["channel"], BITS_PER_S), None
    found = [(column, kind) for kind in KINDS if (column := find(table, kind, job))]
    stated = job.options.units.get("channel", "").lower()
    wanted = [pair for pair in found if stated.startswith(pair[1])]
    wanted += [pair for pair in found if pair[1] == "throughput" and stated in BITS_PER_S]
    return next(iter(wanted + found), None)


def column_gains(table: Table, column: Column, kind: str | None, job: Job) -> Floats:
    """One gain per row: NaN where missing, and 0 in an outage."""
    values = read_numbers(table, column.position)
    unit = _unit(column.header, column.unit if kind is None else None, values, job)
    job.record.measured["channel_gain"] = f"column {column.header!r} of {table.name} ({unit})"
    return _gains(values, unit, job, lambda i: f"row {table.rows[i]}, {column.header!r}")


def fill_gaps(gains: Floats, count: int, job: Job) -> Floats:
    """`count` usable gains: hold over missing readings, floor outages, and repeat if short."""
    if np.isnan(gains).all():
        raise InputError("the channel has no reading")
    if len(gains) < count - 1:
        job.record.note(
            f"the channel has {len(gains):,} readings for {count - 1:,} tasks, so it starts over; "
            f"{count - 1 - len(gains):,} tasks reuse a reading"
        )
    elif len(gains) > count:
        job.record.note(f"the first {count:,} of the channel's {len(gains):,} readings were used")
    known = ~np.isnan(gains)
    held = gains[np.maximum.accumulate(np.where(known, np.arange(len(gains)), known.argmax()))]
    if missing := np.count_nonzero(~known[:count]):
        job.record.note(f"{missing:,} missing channel reading(s) repeat the one before")
    if outages := np.count_nonzero(gains[:count] == 0):
        job.record.note(
            f"{outages:,} outage(s) count as an SNR of {10 * math.log10(OUTAGE_SNR):g} dB"
        )
    held[held == 0] = OUTAGE_SNR * job.scenario.uplink_noise_w / job.scenario.max_transmit_power_w
    return np.resize(held, count)


def _unit(label: str, ending: str | None, values: Floats, job: Job) -> str:
    job.consulted.update(["--column channel", "--unit channel"])
    if "channel" in job.options.units:
        return one_of("channel unit", job.options.units["channel"].lower(), UNITS)
    if re.search(r"(?<![A-Z])[kKMG]?Bps", label):
        raise InputError(
            f"the channel {label!r} may be in bytes; convert it, or if it is in bits give "
            "--unit channel=mbps or the like"
        )
    kind, unit = next(
        ((k, match[1]) for k in KINDS if (match := unit_in(label, k))), (None, ending)
    )
    if unit in BITS_PER_S and kind in ("throughput", None):
        return next(name for name in UNITS if BITS_PER_S.get(name) == BITS_PER_S[unit])
    spelt = {
        ("gain", "linear"): "gain",
        ("gain", "db"): "gain_db",
        ("snr", "linear"): "snr",
        ("snr", "db"): "snr_db",
        ("snr", None): "snr_db",
        ("rsrp", "dbm"): "rsrp_dbm",
        ("rsrp", None): "rsrp_dbm",
    }
    if (kind, unit) in spelt:
        return spelt[kind, unit]  # type: ignore[index]
    if kind in ("gain", None) and unit is None and not ((values < 0) | (values > 1)).any():
        if kind is None:
            job.record.note(
                "the channel's values lie between 0 and 1 and were taken as linear gains"
            )
        return "gain"
    raise InputError(
        f"it is not clear what the channel {label!r} measures; "
        f"give --unit channel=UNIT, one of {', '.join(UNITS)}"
    )


def _gains(values: Floats, unit: str, job: Job, place: Callable[[int], str]) -> Floats:
    if "db" in unit:
        linear = 10 ** ((values - RSRP_NOISE_DBM * (unit == "rsrp_dbm")) / 10)
    elif unit in BITS_PER_S:
        rate = values * BITS_PER_S[unit]
        linear = np.expm1(math.log(2) * rate / _bandwidth_hz(rate, job))
    else:
        linear = values
    if (wrong := (linear < 0) | (linear > 1e100) | ((linear > 0) & (linear < 1e-100))).any():
        first = int(wrong.argmax())
        raise InputError(
            f"{place(first)}: {values[first]:g} is not a possible {unit}; see --unit channel=UNIT"
        )
    if unit.startswith("gain"):
        return linear
    return linear * (job.scenario.uplink_noise_w / job.scenario.max_transmit_power_w)


def _bandwidth_hz(rate: Floats, job: Job) -> float:
    """The band in which the throughput was measured, for inverting Shannon's formula."""
    peak = rate[np.isfinite(rate)].max(initial=0)
    if (
        job.options.channel_bandwidth_hz
        or peak <= PLAUSIBLE_BITS_PER_HZ * job.scenario.uplink_bandwidth_hz
    ):
        return job.options.channel_bandwidth_hz or job.scenario.uplink_bandwidth_hz
    job.record.note(
        f"{peak / 1e6:g} Mbit/s cannot fit the uplink's band, so the throughput was taken as "
        f"measured in {peak / PEAK_BITS_PER_HZ / 1e6:g} MHz ({PEAK_BITS_PER_HZ:g} bit/s/Hz at its "
        "peak); --channel-bandwidth-hz overrides that"
    )
    return float(peak / PEAK_BITS_PER_HZ)


def _in_time_order(gains: Floats, table: Table) -> Floats:
    stamps = (i for i, name in enumerate(table.header) if unit_in(name, "time"))
    if len(positions := list(stamps)) != 1:
        return gains
    read = read_numbers if looks_numeric(table, positions[0]) else read_dates
    try:
        times = read(table, positions[0])
    except InputError as error:
        table.note(f"readings keep row order, as their times are unclear ({error})")
        return gains
    if np.isnan(times).any() or not (np.diff(times) < 0).any():
        return gains
    table.note("the readings were sorted by time")
    return gains[::-1] if (np.diff(times) <= 0).all() else gains[np.argsort(times, kind="stable")]
