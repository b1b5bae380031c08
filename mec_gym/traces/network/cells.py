"""Each task's cell: the nearest of the sites that are kept."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.spatial import KDTree

from mec_gym.core.arrays import Floats, Ints
from mec_gym.core.errors import InputError
from mec_gym.core.streams import user_seeds
from mec_gym.multiuser.scenarios import draw_positions, nearest_sites
from mec_gym.multiuser.users import as_map
from mec_gym.network.scenarios import NetworkScenario
from mec_gym.traces.names import rows_of_each
from mec_gym.traces.network.maps import Map, reach_m
from mec_gym.traces.network.tracks import Tracks
from mec_gym.traces.network.visits import Visits, map_times, match_users, names_all
from mec_gym.traces.options import Job

_POINTS_CLUSTERED = 20_000
_ON_THE_SITE_M = 1


class Cells(NamedTuple):
    """Per visit, the nearest site, and the factor by which its distance changes the gain."""

    cell: Ints
    nearness: Floats
    site_names: list[str]
    source: dict[str, Any]  # the positions, for the network's `source`


def count_sites(places: Map, job: Job) -> int:
    """The number of sites: the file's, or fewer if the user says so, or else the scenario's."""
    assert job.network is not None
    if places.sites is None:
        return job.network.num_servers
    return min(job.count("num_servers") or len(places.sites), len(places.sites))


def find_cells(places: Map, visits: Visits, scenario: NetworkScenario, job: Job) -> Cells:
    """Find each visit's cell, on a map with sites, positions or both."""
    count, is_named = scenario.num_servers, names_all(places.positions, visits.users)
    sites, positions = matched = match_users(places, visits.users, count, job)
    times_s = map_times(matched, visits, is_named, job)
    if positions:
        points = positions.at(visits.user, times_s)
    else:
        assert sites is not None
        points = _drawn_points(sites, visits, scenario, job)
    sites = _busiest(sites, points, times_s, count, job) if sites else _placed(points, count, job)
    cell = _nearest(sites, points, times_s)
    offsets_m = points - sites.at(cell, times_s)
    _report(np.hypot(*offsets_m.T)[: visits.num_tasks], places, scenario, job)
    _, nearness = nearest_sites(scenario, np.zeros((1, 2)), offsets_m)
    tasks_of = rows_of_each(visits.user[: visits.num_tasks], len(visits.users))
    places_m = as_map(sites.points, [points[rows] for rows in tasks_of])
    return Cells(cell, nearness, sites.names, {"map": places_m} if sites.times_s is None else {})


def _drawn_points(sites: Tracks, visits: Visits, scenario: NetworkScenario, job: Job) -> Floats:
    """Draw users in a square around all sites, or around each if none would be in reach."""
    low, high = sites.points.min(axis=0), sites.points.max(axis=0)
    side_m = float((high - low).max()) + scenario.site_spacing_m
    seeds = user_seeds(np.array([job.seed], np.uint64), len(visits.users))[0]

    def around(middle: Floats, side_m: float) -> Floats:
        square = scenario.replace(num_servers=1, site_spacing_m=side_m)
        return draw_positions(square, seeds)[visits.round, visits.user] + (2 * middle - side_m) / 2

    points = around((low + high) / 2, side_m)
    where = f"a square of {side_m:,.0f} m around the sites"
    gap_m = KDTree(sites.points).query(points[: visits.num_tasks])[0].min()
    if gap_m > reach_m(scenario) and job.options.channel is None:
        own = sites.points[np.searchsorted(sites.track, visits.user % len(sites))]
        points = around(own, scenario.site_spacing_m)
        where = f"a square of {scenario.site_spacing_m:,.0f} m around each site in turn"
    how = "move" if scenario.mobility == "moving" else "stand"
    job.record.note(f"users {how} at drawn places in {where}")
    return points


def _busiest(sites: Tracks, points: Floats, times_s: Floats, count: int, job: Job) -> Tracks:
    """The sites that are nearest for most tasks; among equals, those closest to one."""
    if count == len(sites):
        return sites
    tasks = np.bincount(_nearest(sites, points, times_s), minlength=len(sites))
    distance_m = np.full(len(sites), np.inf)
    np.minimum.at(distance_m, sites.track, KDTree(_sample(points)).query(sites.points)[0])
    job.record.note(f"of the {len(sites):,} sites, the {count:,} nearest to most tasks were kept")
    return sites.only(np.sort(np.lexsort((distance_m, -tasks))[:count]))


def _placed(points: Floats, count: int, job: Job) -> Tracks:
    """Sites at the k-means of the points, from a start that is spread along their longer side."""
    points = _sample(points)
    along = points[np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")]
    start = along[((np.arange(count) + 0.5) * len(along) / count).astype(np.int64)]
    with warnings.catch_warnings(action="ignore"):  # a site without a point stays where it is
        centres = kmeans2(points, start, minit="matrix")[0]
    how = f"with no --sites, {count:,} site(s) were placed at the k-means of the tasks' places"
    job.record.note(f"{how}; --set num_servers=K sets their number")
    return Tracks("", [], np.arange(count), centres)


def _sample(points: Floats) -> Floats:
    return points[:: 1 + len(points) // _POINTS_CLUSTERED]


def _nearest(sites: Tracks, points: Floats, times_s: Floats) -> Ints:
    if sites.times_s is None:
        return KDTree(sites.points).query(points)[1]
    cell, least_m = np.zeros(len(points), np.int64), np.full(len(points), np.inf)
    for site in range(len(sites)):
        there = sites.only(np.array([site])).at(np.zeros_like(cell), times_s)
        distance_m = np.hypot(*(points - there).T)
        cell[distance_m < least_m] = site
        least_m = np.minimum(least_m, distance_m)
    return cell


def _report(distance_m: Floats, places: Map, scenario: NetworkScenario, job: Job) -> None:
    is_measured = "channel_gain" in job.record.measured
    job.record.note(
        f"a task's cell is the nearest site, a median of {np.median(distance_m):,.0f} m and at "
        f"most {distance_m.max():,.0f} m away; "
        + ("gains are as measured" if is_measured else "its gain is that path loss times fading")
    )
    if is_measured:
        return
    reach = f"the {reach_m(scenario):,.0f} m that a site reaches"
    remedy = (
        "check the map, have more sites with --set num_servers=K, or --set antenna_gain= or "
        "path_loss_exponent="
    )
    far = np.count_nonzero(distance_m > reach_m(scenario))
    if far == len(distance_m):
        raise InputError(
            f"no task is within {reach}, and the nearest is {distance_m.min():,.0f} m away; "
            f"{remedy}"
        )
    if far:
        job.record.note(f"{far:,} task(s) are beyond {reach}; {remedy}")
    if np.median(distance_m) < _ON_THE_SITE_M:
        remedy = "leave out --positions to spread the users" if places.sites else "give --sites"
        job.record.note(
            "warning: most tasks are at their site itself, where every channel is excellent; "
            f"{remedy}, or have fewer sites with --set num_servers=K"
        )
