import highspy
import pulp
import pytest
from extremes import extreme, faded
from support import EXPECTED, case, random_plan

import oracle
from mec_gym import generate

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


@pytest.fixture(params=["COIN_CMD", "GLPK_CMD"])
def solver(request):
    if not pulp.getSolver(request.param).available():
        pytest.skip(f"{request.param} is not installed")
    return request.param


def test_real_solvers_prove_every_model(solver):
    for seed, instance in enumerate([faded(8, 1e-18), faded(4, 1e-12), *map(extreme, range(8))]):
        plan = random_plan(instance, seed)
        for solve, given, method in [
            (oracle.solve, (), "ilp"),
            (oracle.solve, (), "ilp-paper"),
            (oracle.solve_caching, (plan.offload,), "knapsack"),
            (oracle.solve_offloading, (plan,), "segments"),
        ]:
            found = solve(instance, *given, method, solver=solver)
            assert found.optimal
            assert found.tec / solve(instance, *given).tec == pytest.approx(1, 1e-7)


def test_real_solvers_take_a_fractional_limit_and_prove_nothing_when_cut_off(solver):
    assert oracle.solve(case("tiny"), "ilp", solver=solver, time_limit=60.5).optimal
    found = oracle.solve(case("paper-100"), "ilp-paper", solver=solver, time_limit=0.7)
    assert found.lower_bound < EXPECTED["paper-100"]["optimal_tec"] * (1 - 1e-3)


def own(name):
    return lambda given: given.get(name)


def own_or_nonzero_gap(name):
    return lambda given: given.get(name, given.get("gapRel") or None)


def among_options(name):
    return lambda given: dict(given.get("options", {})).get(name)


# The gap and the time limit that reach each solver from the keywords given, by PuLP's source.
PASSED_ON = {
    "GUROBI": (own_or_nonzero_gap("MIPGap"), own("timeLimit")),
    "COPT": (own_or_nonzero_gap("RelGap"), lambda g: g.get("TimeLimit", g.get("timeLimit"))),
    "COPT_CMD": (own("RelGap"), own("TimeLimit")),
    "MOSEK": (among_options("MSK_DPAR_MIO_TOL_REL_GAP"), own("timeLimit")),
    "CPLEX_PY": (own("gapRel"), own("timeLimit")),
    "XPRESS_PY": (own("gapRel"), among_options("MAXTIME")),
    "CUOPT": (lambda _: None, own("timeLimit")),
    "NEVER_HEARD_OF": (lambda _: None, own("timeLimit")),
}


@pytest.mark.parametrize("name", PASSED_ON)
def test_a_solvers_default_gap_never_passes_for_a_proof(name, monkeypatch):
    """HiGHS stands in for the solver, with a wide default gap."""
    limits = []

    def stand_in(_, **given):
        gap, limit = (read(given) for read in PASSED_ON[name])
        limits.append(limit)
        return pulp.HiGHS(msg=False, gapRel=10 if gap is None else gap)

    monkeypatch.setattr(pulp, "getSolver", stand_in)
    instance = generate(seed=1, num_tasks=14, num_programs=3, generation_s=0.5, cache_capacity=1)
    found = oracle.solve(instance, "ilp-paper", solver=name, time_limit=100)
    optimum = oracle.solve(instance).tec
    assert 50 < abs(limits[-1]) <= 100
    assert found.lower_bound <= optimum * (1 + 1e-9)
    obeys = name not in ("CUOPT", "NEVER_HEARD_OF")
    assert (found.optimal, found.tec == pytest.approx(optimum)) == (obeys, obeys)


def test_a_bound_above_a_plan_in_hand_is_discarded(monkeypatch):
    get_info = highspy.Highs.getInfo

    def misreport(highs):
        info = get_info(highs)
        info.mip_dual_bound = 1e30
        return info

    monkeypatch.setattr(highspy.Highs, "getInfo", misreport)
    found = oracle.solve(case("tiny"), "ilp")
    assert not found.optimal
    assert found.lower_bound < oracle.solve(case("tiny")).tec
