"""From a cost model to its tables. This checks shapes and types, and `validation` the values."""

import reprlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mec_gym.core.arrays import Floats, frozen
from mec_gym.core.checks import as_array, flag, number, whole
from mec_gym.core.errors import InputError
from mec_gym.model.instance import listed
from mec_gym.model.system import FIT_TOLERANCE
from mec_gym.slotted.model import tables as columns
from mec_gym.slotted.model.cost_model import CostModel, Load, Option
from mec_gym.slotted.model.queues.validation import complete_queues
from mec_gym.slotted.model.tables import MAX_OPTIONS, MAX_RESOURCES, Names, Tables, check_size
from mec_gym.slotted.model.validation import LARGEST, LOAD_FIELDS, OPTION_FIELDS, called, complete

WITHIN_SLOT, QUEUEING = ("equal", "optimal"), ("fifo", "fair")  # the two kinds of sharing rule
SHARING = (*WITHIN_SLOT, *QUEUEING)

_Row = tuple[str, tuple[str, ...], tuple[Any, ...]]  # what to call it, its fields and their values


class Frame(NamedTuple):
    """What the cost model is laid over."""

    slots: int
    users: tuple[str, ...]
    servers: tuple[str, ...]  # The model may add more of these two.
    programs: tuple[str, ...]
    defaults: Mapping[
        str, Any
    ]  # for each field of a `CostModel` that can be None, but the first two


class Resources(NamedTuple):
    """The shared resources. A load names one of them, or several that its `at` chooses among."""

    names: tuple[str, ...]
    sharing: tuple[str, ...]
    spans: Mapping[str, tuple[int, int]]  # by that name, the first resource and their number


def tabulate(
    model: CostModel, frame: Frame, resources: Resources | None = None
) -> tuple[Tables, Names]:
    """The checked tables. By default, the resources are those that the loads name."""
    options = _options(model)
    values = {
        name: default if getattr(model, name) is None else getattr(model, name)
        for name, default in frame.defaults.items()
    }
    if resources is None:
        resources = _resources(options, model.sharing, len(frame.servers))
        frame = frame._replace(servers=_servers(options, values["cache_capacity"], frame.servers))
    if not (
        isinstance(model.features, Mapping) and all(isinstance(k, str) for k in model.features)
    ):
        raise InputError("features must be a dict from names to arrays")
    programs = numbered("p", frame.programs, _length(values["program_size"]))
    labels = tuple(option.name for option in options)
    names = Names(frame.users, frame.servers, programs, labels, resources.names, (*model.features,))
    tables = _new_tables(frame.slots, names, options, resources, values)
    for column, name in enumerate(("program", "deadline_s", "late_cost")):
        _put(tables.tasks[..., column], values[name], name)
    for column, (name, feature) in enumerate(model.features.items(), columns.FIRST_FEATURE):
        _put(tables.tasks[..., column], feature, f"the feature {name!r}")
    loads = [load for option in options for load in option.loads]
    program = tables.tasks[..., columns.PROGRAM]
    _fill(tables.options, [_option_row(option, program) for option in options])
    _fill(tables.loads, [_load_row(option, load) for option in options for load in option.loads])
    spans = np.array([resources.spans[load.resource] for load in loads], np.int64).reshape(-1, 2)
    complete(tables, spans, [load.resource for load in loads], names)
    if tables.timing[columns.SLOT_S]:
        complete_queues(tables, names)
    return Tables(*map(frozen, tables)), names  # type: ignore[arg-type]


def cost_model_fields(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A scenario's settings as fields of a `CostModel`."""
    fields = {name: np.inf if value is None else value for name, value in settings.items()}
    if "beta" in fields:
        beta = fields.pop("beta")
        fields |= {"delay_weight": beta, "energy_weight": 1 - beta}
    return fields


def numbered(letter: str, names: tuple[str, ...], count: int) -> tuple[str, ...]:
    """The names, followed by numbered ones until there are `count` of them."""
    return (*names, *(f"{letter}{index}" for index in range(len(names), count)))


def _options(model: CostModel) -> tuple[Option, ...]:
    options, seen = listed("options", model.options, Option, MAX_OPTIONS), set()
    for option in options:
        if not isinstance(option.name, str) or option.name in seen:
            raise InputError(
                f"each option needs a text of its own as its name, not {option.name!r}"
            )
        seen.add(option.name)
        loads = option.loads if isinstance(option.loads, list | tuple) else [None]
        if not all(isinstance(load, Load) and isinstance(load.resource, str) for load in loads):
            raise InputError(
                f'option {option.name!r}: loads must be a list, such as [Load("cpu", seconds)]'
            )
        if option.server is None and option.program is not None:
            raise InputError(f"option {option.name!r}: it names a program, so it needs a server")
    return options


def _resources(options: Sequence[Option], sharing: object, num_servers: int) -> Resources:
    """With `at`, there is a resource for each server, or more if `at` is larger."""
    counts: dict[str, int] = {}
    for option in options:
        for load in option.loads:
            where = f"option {option.name!r}, {called(load.resource)}"
            rule = sharing.get(load.resource) if isinstance(sharing, Mapping) else None
            if not isinstance(rule, str) or rule not in SHARING:
                found = "has no rule" if rule is None else f"has the unknown rule {rule!r}"
                raise InputError(
                    f"{where}: the resource {found}; give the CostModel "
                    f"sharing={{{load.resource!r}: 'equal'}}, or 'optimal', 'fifo' or 'fair'"
                )
            count = 0 if load.at is None else max(num_servers, _count(load.at, f"{where}: at"))
            counts[load.resource] = max(counts.get(load.resource, 0), count)
    names: list[str] = []
    rules, spans = [], {}
    for name, count in counts.items():
        spans[name] = len(names), max(count, 1)
        names += [f"{name} {index}" for index in range(count)] or [name]
        rules += [sharing[name]] * max(count, 1)  # type: ignore[index]
    whole("the number of resources", len(names), 0, MAX_RESOURCES)
    return Resources(tuple(names), tuple(rules), spans)


def _servers(options: Sequence[Option], capacity: Any, names: tuple[str, ...]) -> tuple[str, ...]:
    """None, if no option needs a cache. A server that an option names by one number is added."""
    servers = [option.server for option in options if option.server is not None]
    named = [_count(each, "server") for each in servers if isinstance(each, int | np.integer)]
    return numbered("s", names, max([_length(capacity), *named])) if servers else ()


def _count(indexes: Any, name: str) -> int:
    """How many things these indexes choose among. A wrong index is refused later, by its place."""
    largest = np.fmax.reduce(_numbers(indexes, name), axis=None, dtype=np.float64, initial=0)
    return int(min(largest, MAX_RESOURCES - 1)) + 1


def _length(values: Any) -> int:
    """The length of a list of more than one number, and else 0."""
    shape = as_array(values).shape
    return shape[0] if len(shape) == 1 and shape[0] > 1 else 0


def _new_tables(
    slots: int,
    names: Names,
    options: Sequence[Option],
    resources: Resources,
    values: Mapping[str, Any],
) -> Tables:
    """Those by slot and user are still empty."""
    first_load = np.cumsum([0, *(len(option.loads) for option in options)], dtype=np.int64)
    users, servers, programs = len(names.users), len(names.servers), len(names.programs)
    loads, features = int(first_load[-1]), len(names.features)
    check_size(slots, users, len(options) + loads + features, servers, programs)
    weights, cache_costs = np.empty((users, 2)), np.empty((2, servers, programs))
    sizes, capacities = np.empty(programs), np.empty(servers)
    for name, target, axes in (
        ("delay_weight", weights[:, columns.DELAY_WEIGHT], ("user",)),
        ("energy_weight", weights[:, columns.ENERGY_WEIGHT], ("user",)),
        ("program_size", sizes, ("program",)),
        ("cache_capacity", capacities, ("server",)),
        ("entry_cost", cache_costs[columns.ENTRY], ("server", "program")),
        ("holding_cost", cache_costs[columns.HOLDING], ("server", "program")),
    ):
        if target.size:
            _put_amounts(target, values[name], name, axes, names)
    every = min(whole("update_every", values["update_every"], 1), columns.MAX_CELLS)
    return Tables(
        np.empty((slots, users, columns.FIRST_FEATURE + features)),
        np.empty((slots, users, len(options), columns.NUM_OPTION_COLUMNS)),
        np.empty((slots, users, loads, columns.NUM_LOAD_COLUMNS)),
        first_load,
        np.array([rule != "optimal" for rule in resources.sharing], np.bool_),
        weights,
        sizes,
        capacities,
        capacities * (1 + FIT_TOLERANCE),
        cache_costs,
        np.array([slots, every, flag("instant_caching", values["instant_caching"])], np.int64),
        np.array([rule == "fair" for rule in resources.sharing], np.bool_),
        _timing(resources, values),
    )


def _timing(resources: Resources, values: Mapping[str, Any]) -> Floats:
    """A model has either `slot_s` and queues alone, or nothing of queues."""
    flags = {name: flag(name, values[name]) for name in ("whole_slots", "drop_late")}
    rules = list(zip(resources.names, resources.sharing, strict=True))
    queue, other = (
        next((f"{name!r} has the rule {rule!r}" for name, rule in rules if rule in kind), None)
        for kind in (QUEUEING, WITHIN_SLOT)
    )
    if queue and other:
        raise InputError(
            f"queues cannot be mixed with rules that hold within a slot, but {queue} and {other}; "
            "give every resource 'fifo' or 'fair', or give none of them"
        )
    if np.array_equal(values["slot_s"], np.inf):
        for cause in filter(None, [queue, *(f"{name} is set" for name in flags if flags[name])]):
            raise InputError(f"{cause}, which needs slot_s, the length of a slot in seconds")
        return np.zeros(3)
    if other:
        raise InputError(f"with slot_s every resource is a 'fifo' or 'fair' queue, but {other}")
    slot_s = number("slot_s", values["slot_s"], 1 / LARGEST, LARGEST)
    return np.array([slot_s, *flags.values()])


def _option_row(option: Option, program: Floats) -> _Row:
    server = -1 if option.server is None else option.server
    needed = 0 if option.server is None else program if option.program is None else option.program
    values = option.allowed, server, needed, option.delay_s, option.energy_j, option.price
    return f"option {option.name!r}", OPTION_FIELDS, values


def _load_row(option: Option, load: Load) -> _Row:
    values = 0 if load.at is None else load.at, load.seconds, load.watts
    return f"option {option.name!r}, {called(load.resource)}", LOAD_FIELDS, values


def _fill(table: Floats, rows: list[_Row]) -> None:
    """Fill `table[slot, user, row, column]`. All single numbers go in at once, which is quicker."""
    single, arrays = np.zeros(table.shape[2:]), []
    for row, (where, fields, values) in enumerate(rows):
        for column, value in enumerate(values):
            if type(value) in (float, int, bool) and abs(value) <= LARGEST:
                single[row, column] = value
            else:
                arrays.append((table[:, :, row, column], value, f"{where}: {fields[column]}"))
    table[...] = single
    for each in arrays:
        _put(*each)


def _put_amounts(
    target: Floats, value: Any, name: str, axes: tuple[str, ...], names: Names
) -> None:
    """`_put`, for numbers that may not be negative."""
    _put(target, value, name, axes)
    if not (type(value) is float and 0 <= value <= LARGEST):
        for place in np.argwhere(~((target >= 0) & (target <= LARGEST)))[:1]:
            parts = (
                f"{a} {getattr(names, a + 's')[i]!r}" for a, i in zip(axes, place, strict=True)
            )
            number(f"{', '.join(parts)}: {name}", target[tuple(place)], high=LARGEST)


def _put(target: Floats, value: Any, name: str, axes: tuple[str, ...] = ("slot", "user")) -> None:
    """Broadcast the value into the target."""
    given = value if type(value) in (float, bool) else _numbers(value, name)
    try:
        target[...] = given
    except ValueError:
        is_by_row = len(axes) == 2 and np.shape(given) == target.shape[:1]
        hint = f"; give a value for each {axes[0]} as a column, with [:, None]" * is_by_row
        raise InputError(
            f"{name} has the shape {np.shape(given)}, which does not broadcast to "
            f"({', '.join(f'{axis}s' for axis in axes)}) = {target.shape}{hint}"
        ) from None


def _numbers(value: Any, name: str) -> np.ndarray:
    given = as_array(value)
    if given.dtype.kind not in "biuf":
        raise InputError(
            f"{name} must be a number or a table of numbers, not {reprlib.repr(value)}"
        )
    return given
