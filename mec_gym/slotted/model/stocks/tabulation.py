"""From a cost model's stocks and spends to their checked tables."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mec_gym.core.arrays import Bools, Floats
from mec_gym.core.checks import number, whole
from mec_gym.core.errors import InputError
from mec_gym.slotted.model import tables as columns
from mec_gym.slotted.model.broadcasting import Row, count_of, fill, numbers_of, put
from mec_gym.slotted.model.cost_model import Backlog, Budget, Limit, Option, Spend
from mec_gym.slotted.model.tables import AMOUNT, KIND, STOCK, Names, Tables
from mec_gym.slotted.model.validation import LARGEST, refuse

KINDS = (Budget, Limit, Backlog)  # in the order of the column KIND
_COLUMNS = {"start": columns.START, "capacity": columns.CAPACITY, "price": columns.LEVEL_PRICE}


class Stocks(NamedTuple):
    """A spend names one of them, or several that its `at` chooses among."""

    names: tuple[str, ...]
    spans: Mapping[str, tuple[int, int]]  # by that name, the first stock and their number
    table: Floats  # `Tables.stocks`
    income: Floats


def stocks_of(given: Any, options: Sequence[Option], slots: int, num_servers: int) -> Stocks:
    """The stocks of a cost model, with a row for each one of a name."""
    if not isinstance(given, Mapping) or not all(
        isinstance(name, str) and isinstance(stock, KINDS) for name, stock in given.items()
    ):
        raise InputError("stocks must be a dict from names to a Budget, a Limit or a Backlog")
    if not given:  # Most models have none, and this runs for every episode.
        return Stocks((), {}, np.zeros((0, 4)), np.zeros((slots, 0)))
    picked = dict.fromkeys(given, 0)  # how many stocks of the name an `at` chooses among
    for option in options:
        for each in option.spends:
            if each.at is not None and each.stock in given:
                count = count_of(each.at, f"{_called(option, each)}: at")
                picked[each.stock] = max(picked[each.stock], count)
                _check_number(each, given[each.stock], _called(option, each), slots)
    names: list[str] = []
    spans = {}
    for name, stock in given.items():
        count = picked[name] and _count(name, stock, picked[name], slots, num_servers)
        spans[name] = len(names), max(count, 1)
        names += [f"{name} {index}" for index in range(count)] or [name]
    whole("the number of stocks", len(names), 0, columns.MAX_RESOURCES)
    whole("slots times stocks", slots * len(names), 0, columns.MAX_CELLS)
    table, income = np.zeros((len(names), 4)), np.zeros((slots, len(names)))
    table[:, columns.CAPACITY] = np.inf
    for name, stock in given.items():
        own = slice(spans[name][0], sum(spans[name]))
        table[own, KIND] = [isinstance(stock, kind) for kind in KINDS].index(True)
        for field, value in vars(stock).items():
            target = income[:, own] if _is_by_slot(stock, field) else table[own, _COLUMNS[field]]
            put(target, value, f"stock {name!r}: {field}", ("slot", "stock")[-target.ndim :])
            _check(target, field, names[own])
    return Stocks(tuple(names), spans, with_first_limits(table, income), income)


def with_first_limits(table: Floats, income: Floats) -> Floats:
    """A copy of `Tables.stocks`, in which each limit starts at its capacity of the first slot."""
    table, is_limit = table.copy(), table[:, KIND] == columns.LIMIT
    table[is_limit, columns.START] = income[:1, is_limit]
    return table


def _is_by_slot(stock: object, field: str) -> bool:
    return field == "income" or isinstance(stock, Limit)


def _check_number(spend: Spend, stock: object, where: str, slots: int) -> None:
    """A backlog costs even if nobody serves it, so their number may not depend on a draw."""
    at = np.asarray(spend.at)
    if not isinstance(stock, Backlog) or at.size == 1 or (at == np.arange(at.shape[-1])).all():
        return  # `at` is one number, or the user.
    if _width(spend.stock, stock, slots) == 1 and np.ndim(stock.start) == 0:
        raise InputError(
            f"{where}: at does not show how many backlogs there are; give the Backlog a start for "
            "each, such as start=np.zeros(tasks.num_servers)"
        )


def _count(name: str, stock: object, picked: int, slots: int, num_servers: int) -> int:
    """As many as its arrays or `at` say; or as for a load, if a spare stock costs nothing."""
    width = _width(name, stock, slots)
    return max(picked, num_servers if width == 1 and not isinstance(stock, Backlog) else width)


def _width(name: str, stock: object, slots: int) -> int:
    """The number of stocks that its arrays have values for."""
    width = 1
    for field, value in vars(stock).items():
        shape = numbers_of(value, f"stock {name!r}: {field}").shape
        if shape and not (_is_by_slot(stock, field) and shape == (slots,)):
            width = max(width, shape[-1])
    return width


def _check(values: Floats, field: str, names: list[str]) -> None:
    is_unlimited = (values == np.inf) & (field == "capacity" and values.ndim == 1)
    for *slot, stock in np.argwhere(~((values >= 0) & (values <= LARGEST) | is_unlimited))[:1]:
        where = f"stock {names[stock]!r}" + "".join(f", slot {each}" for each in slot)
        number(f"{where}: {field}", values[(*slot, stock)], high=LARGEST)


def complete_spends(
    tables: Tables, options: Sequence[Option], spans: Mapping[str, tuple[int, int]], names: Names
) -> None:
    """Fill in and check `spends`, in tables that are otherwise complete."""
    spends = [(index, each) for index, option in enumerate(options) for each in option.spends]
    rows: list[Row] = [
        (
            _called(options[o], each),
            ("at", "amount"),
            (0 if each.at is None else each.at, each.amount),
        )
        for o, each in spends
    ]
    fill(tables.spends, rows)
    allowed = tables.options[..., columns.ALLOWED] > 0

    def first(is_wrong: Bools, k: int) -> list[tuple[str, Floats]]:
        """The first place at which spend k is wrong, and its row there."""
        option, each = spends[k]
        return [
            (_called(options[option], each, names.task(slot, user)), tables.spends[slot, user, k])
            for slot, user in np.argwhere(is_wrong)[:1]
        ]

    for k, (option, each) in enumerate(spends):
        at, amount = np.moveaxis(tables.spends[:, :, k], -1, 0)
        is_spent = allowed[..., option] & (amount != 0)
        offset, count = spans.get(each.stock, (0, 0))
        for where, _ in first(is_spent & (count == 0), k):
            known = ", ".join(map(repr, filter(None, spans))) or "none"
            raise InputError(f"{where}: there is no such stock; the model's stocks are {known}")
        for where, row in first(is_spent & ~((amount > 0) & (amount <= LARGEST)), k):
            refuse(where, "amount", row[AMOUNT], (0.0, LARGEST, False))
        for where, row in first(is_spent & ~np.isin(at, np.arange(count)), k):
            refuse(where, "at" if each.stock else "stock", row[STOCK], (0, count - 1, True))
        at += offset
        tables.spends[~is_spent, k] = 0.0
        earlier = tables.spends[:, :, tables.first_spend[option] : k]
        is_same = (earlier[..., STOCK] == at[..., None]) & (earlier[..., AMOUNT] > 0)
        for where, _ in first(is_spent & is_same.any(axis=2), k):
            raise InputError(f"{where}: the option spends twice from one stock; add the amounts")
    if not names.stocks:
        raise InputError(f"{rows[0][0]}: there is no such stock; the model has no stocks")
    is_stuck = (tables.tasks[..., columns.PROGRAM] >= 0) & ~free_options(tables).any(axis=2)
    for slot, user in np.argwhere(is_stuck)[:1]:
        raise InputError(
            f"{names.task(slot, user)}: every task must be allowed some option that needs no cache "
            f"and spends from no budget or limit, but none of {', '.join(map(repr, names.options))}"
            ' is such an option here; add one, such as Option("drop", price=...)'
        )


def free_options(tables: Tables) -> Bools:
    """(T, U, O) whether the option is allowed, whatever the caches and the stocks hold."""
    is_free = (tables.options[..., columns.ALLOWED] > 0) & (tables.options[..., columns.ITEM] < 0)
    if tables.spends.size:
        kind = tables.stocks[tables.spends[..., STOCK].astype(np.int64), KIND]
        may_lack = (tables.spends[..., AMOUNT] > 0) & (kind != columns.BACKLOG)
        for option, (first, end) in enumerate(itertools.pairwise(tables.first_spend)):
            is_free[..., option] &= ~may_lack[..., first:end].any(axis=2)
    return is_free


def _called(option: Option, each: Spend, *task: str) -> str:
    """What to call a spend in an error. In a file, it has the index of a stock for a name."""
    spend = f"spend from {each.stock!r}" if each.stock else "a spend"
    return ", ".join([f"option {option.name!r}", *task, spend])
