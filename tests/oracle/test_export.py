import re
import warnings

import highspy
import pytest
from extremes import extreme, faded

import oracle


def optimum_of(path):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.setOptionValue("mip_abs_gap", 0.0)
    highs.readModel(str(path))
    highs.run()
    return highs.getObjectiveValue()


@pytest.mark.parametrize("method", ["ilp", "ilp-paper"])
@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.filterwarnings("error:.*TEC")
def test_a_deep_fade_leaves_the_objective_the_tec(tmp_path, method, suffix):
    instance = faded(8, 1e-18)
    oracle.write_ilp(instance, tmp_path / f"model.{suffix}", method)
    assert optimum_of(tmp_path / f"model.{suffix}") == pytest.approx(oracle.solve(instance).tec)


def test_any_costs_give_the_optimum_in_the_unit_that_is_announced(tmp_path):
    units = []
    for seed in [*range(60), 10071]:  # the last defeats the quick plans
        instance, path = extreme(seed), tmp_path / f"model.{('lp', 'mps')[seed % 2]}"
        with warnings.catch_warnings(record=True, action="always") as caught:
            oracle.write_ilp(instance, path)
        said = re.search(r"the TEC times (1e-?\d+)", " ".join(str(each.message) for each in caught))
        units.append(float(said[1]) if said else 1)
        assert optimum_of(path) / units[-1] / oracle.solve(instance).tec == pytest.approx(1)
        assert ("mec_gym_TEC_" in path.read_text()) == bool(said)
    assert min(units) < 1 < max(units)
