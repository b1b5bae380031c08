"""An import's sites and positions on one plane, in metres."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from mec_gym.core.arrays import Floats
from mec_gym.core.errors import InputError
from mec_gym.core.files import about
from mec_gym.multiuser.plan import MAX_SERVERS
from mec_gym.scenarios.scenario import Scenario
from mec_gym.traces.network.place_table import read_tracks
from mec_gym.traces.network.tracks import Tracks, check_one_path, without_jumps
from mec_gym.traces.options import Job
from mec_gym.traces.radio import OUTAGE_SNR

EARTH_RADIUS_M = 6_371_009
WIDEST_CELL_M = 35_000.0  # GSM's limit
_POINTS_CHECKED = 100_000
_FAR_DEGREES = 10


class Map(NamedTuple):
    """Either file may be absent."""

    sites: Tracks | None
    positions: Tracks | None


def read_map(job: Job) -> Map:
    """Read both files, and refuse a pair that does not belong together."""
    sites, positions = _read("sites", job), _read("positions", job)
    if sites and len(sites) > MAX_SERVERS and not job.count("num_servers"):
        raise InputError(
            f"{sites.file} has {len(sites):,} sites; the limit is {MAX_SERVERS:,}. "
            "Keep some with --set num_servers=K"
        )
    if positions and positions.names:
        job.located = frozenset(positions.names)
    if sites and positions:
        _check_pair(sites, positions, job)
    first = positions or sites
    if first and first.in_degrees:
        (east, north), centre = _middle(first), _centre(first)
        job.record.note(f"the map lies around latitude {north:.3f} and longitude {east:.3f}")
        sites, positions = sites and _flat(sites, centre), positions and _flat(positions, centre)
    if positions:
        positions = without_jumps(positions, job.record)
        if "positions.user" not in job.options.columns:
            check_one_path(positions)
    return Map(sites, positions)


def reach_m(scenario: Scenario) -> float:
    """The distance at which the uplink's mean SNR at full power is an outage's."""
    snr = scenario.mean_gain * scenario.max_transmit_power_w / scenario.uplink_noise_w
    ratio = np.float64(snr / OUTAGE_SNR) ** (1 / scenario.path_loss_exponent)
    return float(scenario.distance_m * ratio)


def _middle(tracks: Tracks) -> Floats:
    """The median longitude and latitude, even where points lie on both sides of the date line."""
    east, north = tracks.points.T
    mean = np.angle(np.exp(1j * np.radians(east)).mean(), deg=True)
    return np.array([mean + np.median((east - mean + 180) % 360 - 180), np.median(north)])


def _centre(tracks: Tracks) -> Floats:
    """The projection's centre is the point of median latitude, unless that is a far outlier."""
    point = tracks.points[np.argsort(tracks.points[:, 1], kind="stable")[len(tracks.points) // 2]]
    middle = _middle(tracks)
    return point if abs((point[0] - middle[0] + 180) % 360 - 180) < _FAR_DEGREES else middle


def _flat(tracks: Tracks, centre: Floats) -> Tracks:
    """The azimuthal equidistant projection: true from the centre, and within 0.5% for 1,000 km."""
    east, north = np.radians(tracks.points[:, 0] - centre[0]), np.radians(tracks.points[:, 1])
    sine, cosine = np.sin(np.radians(centre[1])), np.cos(np.radians(centre[1]))
    x, inward = np.cos(north) * np.sin(east), np.cos(north) * np.cos(east)
    y, up = cosine * np.sin(north) - sine * inward, sine * np.sin(north) + cosine * inward
    distance_m, bearing = EARTH_RADIUS_M * np.arctan2(np.hypot(x, y), up), np.arctan2(y, x)
    points = distance_m[:, None] * np.column_stack([np.cos(bearing), np.sin(bearing)])
    return replace(tracks, points=points, in_degrees=False)


def _check_pair(sites: Tracks, positions: Tracks, job: Job) -> None:
    if sites.in_degrees != positions.in_degrees:
        angles, lengths = (sites, positions) if sites.in_degrees else (positions, sites)
        raise InputError(
            f"{angles.file} is in degrees and {lengths.file} in metres, so they share no origin; "
            "convert one, or leave out --sites to have sites placed among the positions"
        )
    if sites.times_s is not None and positions.times_s is not None:
        starts_s, stops_s = zip(sites.span_s, positions.span_s, strict=True)
        if max(starts_s) > min(stops_s):
            raise InputError(f"{sites.file} and {positions.file} both move, but at other times")
    limit_m = reach_m(job.scenario) if job.options.channel is None else WIDEST_CELL_M
    gap_m = _gap_m(sites, positions)
    if gap_m <= limit_m:
        return
    cause = "check that both have the same origin and unit"
    if min(_gap_m(_swapped(sites), positions), _gap_m(sites, _swapped(positions))) <= limit_m:
        axes = "latitude and longitude" if sites.in_degrees else "x and y"
        cause = f"one of them seems to have {axes} swapped"
    elif gap_m <= WIDEST_CELL_M:
        cause += ", or lengthen the radio's reach with --set antenna_gain= or path_loss_exponent="
    raise InputError(
        f"{positions.file} and {sites.file} are {gap_m / 1e3:,.1f} km apart where they are "
        f"nearest, and a site reaches {limit_m / 1e3:,.2f} km; {cause}"
    )


def _swapped(tracks: Tracks) -> Tracks:
    return replace(tracks, points=tracks.points[:, ::-1])


def _gap_m(sites: Tracks, positions: Tracks) -> float:
    """The least distance from a site to a position, or to one in a long file's sample."""
    if sites.in_degrees:
        centre = _centre(positions)
        sites, positions = _flat(sites, centre), _flat(positions, centre)
    sampled = positions.points[:: 1 + len(positions.points) // _POINTS_CHECKED]
    return float(KDTree(sites.points).query(sampled)[0].min())


def _read(file: str, job: Job) -> Tracks | None:
    if (path := getattr(job.options, file)) is None:
        return None
    with about(path):
        return read_tracks(file, job)
