"""Random draws in users' code repeat, and code that still does not repeat is refused."""

import importlib
import math
import random
import re
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import mec_gym
import oracle
from mec_bench import compare
from mec_gym import CostModel, InputError, Option, generate
from mec_gym.core.seeding import Seeder

DRAWS = [
    "np.random.random()",
    "random.random()",
    "np.random.default_rng().random()",
    "config.rng.random()",
    "lazy().random()",
    "late()",
]
UNSEEDABLE = "random.Random().random()"
CODE = """
import random
import numpy as np
import config
from mec_gym import CostModel, Option
def lazy():
    from state import rng
    return rng
def late():
    import drawn
    return drawn.VALUE * random.random()
def draw():
    return {draw}
TOP = {top}
def model(price, extra=None):
    return CostModel([Option("a", price=price), Option("b")], extra=extra)
def inside(tasks):
    return model(draw())
def at_top(tasks):
    return model(TOP * tasks.rng.random())
def in_extra(tasks):
    return model(0, lambda slot, chosen: (chosen == 0) * draw())
def agent(observation, action_mask):
    return int(draw() < 0.5)
def top_agent(observation, action_mask):
    return int((1e6 * TOP * observation.sum(dtype=float)) % 1 < 0.5)
"""
SIZES = {"num_slots": 4, "num_users": 2}
QUICK = {"episodes": 3, "optimum": False}


@pytest.fixture
def write(tmp_path):
    def file_with(draw, top=None):
        for name in ("config", "state"):
            (tmp_path / f"{name}.py").write_text("import numpy\nrng = numpy.random.default_rng()")
        (tmp_path / "drawn.py").write_text("import random\nVALUE = random.random()")
        (tmp_path / "drawing.py").write_text(CODE.format(draw=draw, top=top or "draw()"))
        return tmp_path / "drawing.py"

    return file_with


def global_states():
    _, key, *position = np.random.get_state()  # noqa: NPY002
    return random.getstate(), key.tobytes(), position


def slot_costs(instance):
    plan = mec_gym.SlottedPlan(np.zeros((instance.num_slots, instance.num_users)))
    return mec_gym.evaluate(instance, plan).slot_tec.tolist()


def tecs(*arguments, **options):
    records = compare(*arguments, **QUICK | options).records
    assert not any(each.error for each in records)
    return {(each.agent, each.seed): each.tec for each in records}


@pytest.mark.parametrize("name", ["inside", "at_top", "in_extra"])
@pytest.mark.parametrize("draw", DRAWS)
def test_a_seed_names_one_instance_whatever_the_cost_function_draws_from(write, draw, name):
    costs, states = f"{write(draw, None if name == 'at_top' else '0')}:{name}", global_states()
    scenario = mec_gym.SlottedScenario(costs, **SIZES)
    first, second, again = (slot_costs(generate(scenario, seed)) for seed in (1, 2, 1))
    assert first == again != second == slot_costs(generate(seed=2, costs=costs, **SIZES))
    assert len(set(first)) == (4 if name == "in_extra" else 1)
    assert global_states() == states
    assert np.random.default_rng().random() != np.random.default_rng().random()


def test_a_function_that_is_given_with_an_instance_repeats(write):
    network = generate("mobility", num_rounds=3)
    costs = f"{write(DRAWS[0])}:inside"
    assert generate(instance=network, costs=costs) == generate(instance=network, costs=costs)
    with pytest.raises(InputError, match="other costs for the same seed"):
        generate(instance=network, costs=f"{write(UNSEEDABLE)}:inside")


def test_a_workload_and_a_channel_repeat():
    own = np.random.default_rng()
    functions = {
        "workload": lambda _, count, programs: own.integers(programs, size=count),
        "channel": lambda _, count: [1e-6 * random.random() for _ in range(count)],
    }
    assert generate(**functions) == generate(**functions) != generate(seed=1, **functions)


def test_the_solver_and_the_evaluator_see_the_same_draws_in_extra():
    def costs(tasks):
        def extra(slot, chosen):
            return np.where(chosen, *tasks.rng.random((2, tasks.num_users)))

        return CostModel([Option("a"), Option("b")], extra=extra)

    instance = generate(costs=costs, num_slots=2, num_users=2)
    plans = [mec_gym.SlottedPlan(np.reshape(bits, (2, 2))) for bits in np.ndindex(2, 2, 2, 2)]
    least = min(mec_gym.evaluate(instance, plan).tec for plan in plans)
    assert oracle.solve(instance).tec == pytest.approx(least)


@pytest.mark.parametrize(
    ("imports", "draw"),
    [
        *(("", draw) for draw in [*DRAWS, "tasks.rng.random()"]),
        ("from random import uniform", "uniform(0, 1)"),
        ("from numpy.random import normal", "normal()"),
        ("from scipy import stats", "stats.norm.rvs()"),
        ("held = {'a': [np.random.default_rng()]}", "held['a'][0].normal()"),
        ("held = np.array([random.gauss])", "held[0]()"),
        ("vectorized = np.vectorize(lambda _: random.gauss())", "vectorized(0)"),
        ("def inner():\n    from random import gauss\n    return gauss()", "inner()"),
    ],
)
def test_an_extra_that_draws_in_one_slot_alone_repeats(write, imports, draw):
    file = write("0")
    extra = f"lambda slot, chosen: (chosen == 0) * ({draw} if slot == 2 else 0)"
    file.write_text(f"{file.read_text()}{imports}\nrare = lambda tasks: model(0, {extra})")
    instance = generate(costs=f"{file}:rare", **SIZES)
    costs = slot_costs(instance)
    assert costs == slot_costs(instance)
    assert np.flatnonzero(costs).tolist() == [2]


def test_an_extra_of_plain_arithmetic_is_called_without_seeding(monkeypatch):
    def users_on(chosen, option=0):
        return np.array([np.count_nonzero(row == option) for row in chosen])

    def costs(tasks):
        weights = {"slot": np.arange(tasks.num_slots)}

        def extra(slot, chosen):
            return users_on(chosen) * weights["slot"][slot] * math.sqrt(tasks.num_users**2)

        return CostModel([Option("a"), Option("b")], extra=extra)

    instance = generate(costs=costs, **SIZES)
    monkeypatch.delattr(Seeder, "run")
    assert slot_costs(instance) == [0, 4, 8, 12]


def test_an_extra_that_draws_for_each_candidate_is_refused():
    model = CostModel(
        [Option("a"), Option("b")], extra=lambda _, rows: [random.random() for _ in rows]
    )
    with pytest.raises(InputError, match=r"^slot 0: extra gives a candidate another cost"):
        oracle.solve(generate(costs=lambda _: model, **SIZES))


@pytest.mark.parametrize("name", ["inside", "at_top", "in_extra"])
def test_a_cost_function_that_cannot_be_seeded_is_refused(write, name):
    arguments = {"costs": f"{write(UNSEEDABLE)}:{name}", **SIZES}
    for use in (compare, lambda **given: gymnasium.make("MecSlotted-v0", **given)):
        with pytest.raises(InputError, match=r"(other costs|another cost).*tasks\.rng"):
            use(**arguments)
    with pytest.raises(InputError, match=r"other costs|another cost"):
        oracle.solve(generate(**arguments))


@pytest.mark.parametrize("name", ["agent", "top_agent"])
@pytest.mark.parametrize("draw", DRAWS)
def test_an_agent_repeats_whatever_it_draws_from(write, draw, name):
    agent, states = f"{write(draw, '0' if name == 'agent' else None)}:{name}", global_states()
    last = tecs(agent, num_tasks=40, seed=12, episodes=1)
    assert last.items() < tecs(agent, num_tasks=40, seed=10).items()
    assert global_states() == states


@pytest.mark.parametrize("name", ["agent", "top_agent"])
def test_an_agent_that_cannot_be_seeded_is_refused_unless_time_is_limited(write, name):
    agent = f"{write(UNSEEDABLE)}:{name}"
    with pytest.raises(InputError, match=r"does not repeat itself.*random\.Random\(\)"):
        tecs(agent, num_tasks=60)
    assert len(tecs(agent, num_tasks=60, time_limit=1)) == 3


@pytest.mark.slow
def test_workers_draw_as_this_process_does(write):
    file = write("config.rng.random() * late()")
    agents = [f"{file}:agent", f"{file}:top_agent"]
    assert tecs(agents, num_tasks=40, jobs=2) == tecs(agents, num_tasks=40)
    for name in ("at_top", "in_extra"):
        options = {"costs": f"{file}:{name}", **SIZES}
        assert tecs("local", jobs=2, **options) == tecs("local", **options)


@pytest.mark.slow
def test_a_module_that_drew_when_the_caller_imported_it_is_refused_on_workers(write, monkeypatch):
    from joblib.externals.loky import get_reusable_executor

    file = write(DRAWS[0])
    file.write_text(
        f"{file.read_text()}def top_extra(tasks):\n    return model(0, lambda _, c: TOP + c)"
    )
    monkeypatch.syspath_prepend(file.parent)
    get_reusable_executor().shutdown()  # New workers get the new path.
    drawing, network = importlib.import_module("drawing"), generate("mobility", num_rounds=3)
    try:
        for options in (
            {"costs": drawing.at_top},
            {"costs": drawing.top_extra, "instance": network},
        ):
            with pytest.raises(InputError, match=r"another instance in a worker.*imported"):
                tecs("local", jobs=2, **options)
        with pytest.raises(InputError, match=r"does not repeat itself.*imported"):
            tecs([drawing.top_agent], jobs=2)
    finally:
        del sys.modules["drawing"], sys.modules["config"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("library", "draw"),
    [("torch", "torch.rand(()).item()"), ("scipy.stats", "np.random.default_rng().random()")],
)
def test_draws_repeat_even_if_the_users_file_is_the_first_to_import_a_library(write, library, draw):
    pytest.importorskip(library)
    file = write(draw)
    file.write_text(f"import {library}\n{file.read_text()}")
    costs = f"{file}:at_top"
    program = f"import mec_gym; print(mec_gym.generate(costs={costs!r}).fingerprint())"
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert printed.strip() == generate(costs=costs).fingerprint()


def test_the_docs_name_each_scenario_whose_instances_depend_on_numpy(monkeypatch):
    """NumPy may change what the methods of a `Generator` return."""
    suites = (each for name, each in vars(mec_gym).items() if name.endswith("SCENARIOS"))
    names, made, depending = [name for suite in suites for name in suite], [], set()
    default_rng = np.random.default_rng
    monkeypatch.setattr(np.random, "default_rng", lambda key: made.append(key) or default_rng(key))
    for name in names:
        generate(name)  # A library may make a generator when it is imported.
        made.clear()
        generate(name)
        depending |= {name} if made else set()
    page = (Path(__file__).parents[3] / "docs" / "environment.md").read_text(encoding="utf-8")
    (paragraph,) = (each for each in page.split("\n\n") if "version of NumPy" in each)
    assert set(re.findall("`([^`]+)`", paragraph)) & set(names) == depending
