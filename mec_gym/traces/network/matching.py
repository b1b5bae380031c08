"""Which of a file's positions is each user's."""

import numpy as np
from scipy.spatial import KDTree

from mec_gym.core.arrays import Floats, Ints
from mec_gym.core.errors import InputError
from mec_gym.core.streams import Stream, uniform
from mec_gym.traces.network.maps import Map
from mec_gym.traces.network.rounds import turns
from mec_gym.traces.network.tracks import Tracks
from mec_gym.traces.options import Job


def names_all(positions: Tracks | None, users: list[str]) -> bool:
    """Whether every user has a position under its own name."""
    return positions is not None and set(users) <= set(positions.names)


def match_users(places: Map, users: list[str], num_sites: int, job: Job) -> Map:
    """The map with a position per user, in their order.

    Where users could stand anywhere, the sites are chosen first, and the users near them.
    """
    sites, positions = places
    if positions is None:
        return Map(sites and sites.only(_central(sites, sites.points, num_sites, job)), None)
    if names_all(positions, users):
        job.record.note(f"users have the positions of their names in {positions.file}")
        number = {name: index for index, name in enumerate(positions.names)}
        return Map(sites, positions.only(np.array([number[name] for name in users])))
    _check_enough(positions, len(users))
    if sites and positions.times_s is None:
        kept = _central(sites, positions.points, num_sites, job)
        chosen = _cell_by_cell(positions, sites, kept, job.seed)[: len(users)]
        sites, which = sites.only(kept), "drawn by the seed from each site's cell in turn"
    else:
        chosen = positions.longest(len(users))
        which = "the first" if positions.times_s is None else "those that last longest"
    why, what = "names no users", "its positions"
    if positions.names:
        why = f"has other names than the users ({positions.names[0]!r}, {users[0]!r})"
    if len(chosen) < len(positions):
        what = f"{len(chosen):,} of its {len(positions):,} positions, {which},"
    job.record.note(f"{positions.file} {why}, so {what} went to the users in order of name")
    return Map(sites, positions.only(np.sort(chosen)))


def _check_enough(positions: Tracks, count: int) -> None:
    if len(positions) >= count:
        return
    if positions.times_s is not None and not positions.names:
        raise InputError(
            f"{positions.file} has times but names no users, so it is one user's path, for "
            f"{count:,} users; keep the busiest with --set num_users=1, or give "
            "--column positions.time=- to take each row as a fixed position"
        )
    raise InputError(
        f"{positions.file} has {len(positions):,} position(s) for {count:,} users; "
        f"keep the busiest with --set num_users={len(positions)}"
    )


def _central(sites: Tracks, around: Floats, count: int, job: Job) -> Ints:
    """The sites nearest to the middle of these points, in the file's order."""
    first_points = sites.points[np.searchsorted(sites.track, np.arange(len(sites)))]
    distance_m = np.hypot(*(first_points - np.median(around, axis=0)).T)
    if count < len(sites):
        job.record.note(f"of the {len(sites):,} sites, the {count:,} in the map's middle were kept")
    return np.sort(np.argsort(distance_m, kind="stable")[:count])


def _cell_by_cell(positions: Tracks, sites: Tracks, kept: Ints, seed: int) -> Ints:
    """Positions drawn from each kept site's cell in turn, and then the others, nearest first."""
    draws = uniform(np.array([seed], np.uint64), Stream.POSITION, len(positions))
    shuffled = np.argsort(draws[:, 0])
    points = positions.points[shuffled]
    cell = sites.track[KDTree(sites.points).query(points)[1]]
    is_outside = ~np.isin(cell, kept)
    rank = np.where(is_outside, KDTree(sites.only(kept).points).query(points)[0], turns(cell))
    return shuffled[np.lexsort((rank, is_outside))]
