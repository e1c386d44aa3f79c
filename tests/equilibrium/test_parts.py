"""Equations in any order, against closed forms and against the same models in order."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

import jaxha as ha
from jaxha.equilibrium.outline import outline
from jaxha.numerics.matching import Matching
from tests.economies.in_parts import DECAY, Cross, NewKeynesian, T, new_keynesian
from tests.support import assert_same, reloaded

GROWTH = {
    "Y": lambda v: v.Z * v.lag("K") ** v.alpha,
    "R": lambda v: v.alpha * v.Y / v.lag("K"),
    "K": lambda v: v.Y - v.C,
    "C": lambda v: v.lead("C") / (v.beta * v.lead("R")),
}


class Parameters(ha.Model):
    Z: float = 3.0
    alpha: float = 0.3
    beta: float = 0.9


def stating(*names, equations=GROWTH):
    def part(v):
        for name in names:
            setattr(v, name, equations[name](v))

    return part


@pytest.mark.parametrize("parts", [("CKRY",), ("RC", "KY")])
def test_a_growth_model_needs_no_order_and_no_guess(parts):
    equilibrium = ha.solve(Parameters().with_parts(**{f"part_{x}": stating(*x) for x in parts}))
    path = ha.transition(equilibrium, shocks={"Z": DECAY})
    # Brock and Mirman (1972): the share alpha beta of output is saved.
    assert_allclose(equilibrium["K"], (0.27 * 3) ** (1 / 0.7), rtol=1e-12)
    assert_allclose(path["K"], 0.27 * path["Y"], rtol=1e-7)


def test_every_order_gives_two_unknowns():
    for order in list(itertools.permutations(GROWTH))[::3]:
        model = Parameters().with_parts(first=stating(*order[:3]), second=stating(order[3]))
        assert len(outline(model).along_paths) == 2, order


def test_a_value_that_is_read_before_it_is_set_is_the_right_one():
    def part(v):
        early = v.b
        v.b = 2 * v.Z
        v.a = early + 1
        v.is_large = v.a > 6
        v.c = jnp.where(~v.is_large, 0, v.a)

    assert ha.solve(Parameters().with_parts(only=part))["c"] == 7


def test_derivatives_and_batches_pass_through_the_values_that_jaxha_found():
    model = Parameters().with_parts(all=stating(*GROWTH))
    slopes = jax.vmap(jax.grad(lambda Z: ha.solve(model.replace(Z=Z))["K"]))(jnp.array([2.0, 3.0]))
    assert_allclose(slopes, (0.27 * np.array([2, 3])) ** (1 / 0.7) / 0.7 / np.array([2, 3]), rtol=1e-9)


def test_parts_can_be_swapped_added_and_removed(tmp_path, compilations):
    def smooth(v, response=2.0):
        v.i = response * v.pi + v.epsilon

    equilibrium = ha.solve(NewKeynesian())
    for response in (2.0, 3.0):
        other = equilibrium.with_parts(bank=smooth, response=response)
        path = ha.transition(other, shocks={"epsilon": DECAY}, linear=True)
        assert_allclose([path["x"][0], path["pi"][0]], new_keynesian(0.5, response), rtol=1e-9)
        compiled, compilations[:] = list(compilations), []
    assert not compiled
    assert_same(reloaded(path, tmp_path, model=type(other.model)), path)
    with pytest.raises(ValueError, match=r"holds the model NewKeynesian\[bank\]; pass that class"):
        reloaded(path, tmp_path)

    class Inherited(NewKeynesian):
        bank = ha.part(smooth)

    assert Inherited(response=4).response == 4
    with pytest.raises(ValueError, match="too few equations, by 1"):
        ha.solve(Inherited().with_parts(bank=None))


def test_a_part_replaces_its_namesake_among_ordered_equations():
    class Ordered(ha.Model):
        epsilon: float = 0.0

        def path_unknowns(self):
            return {"x": 0.0, "pi": 0.0, "i": 0.0}

        def path_equations(self, v):
            return {
                "euler": v.lead("x") - v.i + v.lead("pi") - v.x,
                "phillips": 0.1 * v.x + 0.99 * v.lead("pi") - v.pi,
                "taylor": 1.5 * v.pi + self.epsilon - v.i,
            }

    hawk = ha.solve(Ordered()).with_parts(rule=lambda v: {"taylor": 3 * v.pi + v.epsilon - v.i})
    path = ha.transition(hawk, shocks={"epsilon": DECAY}, linear=True)
    assert_allclose([path["x"][0], path["pi"][0]], new_keynesian(0.5, 3), rtol=1e-9)

    class Pegged(type(hawk.model)):
        def path_equations(self, v):
            return {**super().path_equations(v), "taylor": v.i}

    assert outline(Pegged()).order.after[0].residuals == {"euler", "phillips", "taylor"}


def debt(v):
    v.B = 1.1 * v.lag("B") + v.Z - v.tax
    v.tax = v.steady("tax") + 0.5 * (v.lag("B") - v.steady("B"))


def test_a_rule_in_deviations_needs_only_its_steady_value():
    class Indebted(Parameters):
        fiscal = ha.part(debt)

    with pytest.raises(
        ValueError, match=r"too few equations.* B and tax appear only in the equation for B.*path_unknowns"
    ):
        ha.solve(Indebted())

    class Anchored(Indebted):
        def path_unknowns(self):
            return {"B": 2.0}

    equilibrium = ha.solve(Anchored())
    assert_allclose(equilibrium["tax"], 3.2)
    assert_allclose(ha.transition(equilibrium, initial={"B": 3.0}, T=T)["B"], 2 + 0.6 ** np.arange(1, T + 1))


def setting(**equations):
    return stating(*equations, equations=equations)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"bank": None},
            r"too few equations, by 1: i, x and pi appear only in the equation for x \(in private\) and",
        ),
        ({"bank": setting(i=lambda v: v.phy * v.pi)}, r"phy.*unknown variable 'phy'; did you mean 'phi'\?"),
        (
            {"more": lambda v: {"zero": v.x}},
            r"too many equations, by 1: .*'zero' \(in more\) can determine only x and pi",
        ),
        ({"more": lambda v: {"sum": v.phi + v.beta}}, r"'sum' \(in more\) can determine nothing"),
        ({"more": setting(i=lambda v: v.x)}, "'i' is defined twice, in the parts bank and more"),
        ({"more": lambda v: {"x": v.y}}, "2 equations that are named 'x', in private and more"),
        ({"free": "cost"}, "too few equations, by 1: .*cost"),
        ({"free": "cots"}, "unknown parameter 'cots'; did you mean 'cost'"),
        ({"bnak": None}, "unknown part 'bnak'; did you mean 'bank'"),
        ({"phi": lambda v: None}, "a new part needs a new name"),
        ({"bank": lambda v: v.pi}, "must return a dict of residuals"),
        ({"bank": lambda pi, x, r: pi}, "a part takes v, or self and v"),
    ],
)
def test_mistakes_are_named_before_anything_compiles(changes, message, compilations):
    model = NewKeynesian()
    compilations.clear()
    with pytest.raises(ValueError, match=message):
        ha.solve(model.with_parts(**changes))
    assert not [name for name in compilations if "jaxha" in name]


def test_parts_that_move_the_steady_state_are_refused_around_the_old_one():
    class Pinned(Parameters):
        def unknowns(self):
            return {"y": ha.Unknown(guess=1.0)}

        @ha.part
        def root(self, v):
            return {"square": v.y**2 - v.Z}

    equilibrium = ha.solve(Pinned())
    with pytest.raises(ValueError, match=r"the equation 'cube' is off by.*ha.solve\(model.with_parts"):
        equilibrium.with_parts(root=lambda v: {"cube": v.y**3 - v.Z})
    with pytest.raises(ValueError, match="a change of Z may move the steady state"):
        equilibrium.with_parts(Z=2.0)
    with pytest.raises(ha.SolveError, match=r"No single steady value of y was found.*unknowns\(\)"):
        ha.solve(Parameters().with_parts(root=lambda v: {"square": v.y**2 + v.Z}))


def test_a_continuum_of_steady_states_is_no_solution():
    with pytest.raises(ha.SolveError, match="No single steady value of x and y"):
        ha.solve(Parameters().with_parts(both=lambda v: {"one": v.x - v.y, "two": v.Z * (v.y - v.x)}))


def test_a_matching_is_as_large_as_scipys():
    random = np.random.default_rng(0)
    for _ in range(200):
        rows, columns = random.integers(1, 4, (2, 5))
        links = random.random((5, 5)) < 0.35
        found = Matching(
            *(
                dict(zip(names, map(int, sizes), strict=True))
                for names, sizes in [("abcde", rows), ("vwxyz", columns)]
            ),
            {name: list(itertools.compress("vwxyz", row)) for name, row in zip("abcde", links, strict=True)},
        )
        best = np.sum(maximum_bipartite_matching(csr_array(links.repeat(rows, 0).repeat(columns, 1))) >= 0)
        assert rows.sum() - sum(found.spare_equations.values()) == best
        assert columns.sum() - sum(found.spare_unknowns.values()) == best


@pytest.mark.slow
def test_a_calibrated_parameter_stays_along_a_path_and_can_be_shocked(tmp_path):
    equilibrium = ha.solve(Cross())
    assert_allclose([equilibrium["Y"], equilibrium["A"]], [1, 0.5], rtol=1e-9)
    assert_allclose(ha.solve_households(equilibrium.model, Z=0.795)["A"], 0.5, rtol=1e-8)
    path = ha.transition(equilibrium, shocks={"G": 0.01 * DECAY, "beta": 0 * DECAY})
    # A balanced budget has a multiplier of one (Auclert, Rognlie and Straub 2024).
    assert_allclose(path.deviation("Y"), 0.01 * DECAY, atol=1e-8)
    assert np.ptp(path["beta"]) == 0 and "output" not in path.residuals
    patient = ha.transition(equilibrium, shocks={"G": 0 * DECAY, "beta": 0.01 * DECAY})
    assert patient.deviation("Y")[0] < -1e-3
    assert_allclose(patient.deviation("beta"), 0.01 * DECAY, atol=1e-15)
    assert_same(reloaded(patient, tmp_path, model=Cross), patient)


@pytest.mark.slow
def test_a_cycle_through_the_households_is_found():
    class Aiyagari(ha.Model):
        household = Cross.household
        beta: float = 0.9
        limit: float = 0.0

        @ha.part
        def firms(self, v):
            v.Z = 0.7 * v.lag("K") ** 0.3
            v.K = v.A
            v.r = 0.3 * v.lag("K") ** -0.7 - 0.1

    found = ha.solve(Aiyagari())
    assert list(found.unknowns) == ["K"]
    assert_allclose(ha.solve_households(found.model, r=found["r"], Z=found["Z"])["A"], found["K"], rtol=1e-8)
