"""An argument of the wrong kind is refused by its name, where it is given."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxha as ha
from jaxha.stages import Choose, Draw, Exit, Save
from tests.economies.staged_models import NODES, SAVERS, budget, chain, economy, save, saver, staged

HOURS = ha.Labor(disutility=1, frisch=1)
JUMPS = ha.models.ContinuousAiyagari().household().process


def flows(**changes):
    arguments = {"rho": 0.05, "sigma": 2, "process": JUMPS, "grid": NODES, "budget": lambda z, a: (z, 0)}
    return ha.ContinuousSaver(**arguments | changes)


def ageing(model, **changes):
    common = {"states": {"z": chain()}, "assets": {"a": NODES}, "ages": 3}
    return ha.Generations(stages=[Draw("z"), save(model)], **common | changes)


def forgetting(model):
    spend = save(model, budget=lambda z, last_k: ha.Budget(income=z + last_k))
    return staged([Draw("z"), Choose("h", taste_scale=0.1), spend], states={"h": [0, 1]})


@pytest.mark.parametrize(
    ("household", "message"),
    [
        (
            lambda m: Save("a", beta=0.9, budget=budget, utility="log"),
            "utility must be a function of consumption",
        ),
        (
            lambda m: saver(m, sigma=None, utility=lambda c: c),
            "utility must be ha.CARA.*needs ha.stages.Save",
        ),
        (lambda m: saver(m, sigma=None, utility=ha.CARA), "utility must be ha.CARA"),
        (lambda m: saver(m, chain=np.eye(2)), "chain must be a MarkovChain.*ndarray"),
        (lambda m: saver(m, chain=JUMPS), "chain must be a MarkovChain.*PoissonProcess"),
        (lambda m: saver(m, patience=0.9), "patience must be a MarkovChain"),
        (lambda m: saver(m, budget=ha.Budget(1)), "budget must be a function of z"),
        (lambda m: saver(m, labor=0.5), "labor must be an ha.Labor"),
        (lambda m: saver(m, natural_limit="no"), "natural_limit must be True or False"),
        (
            lambda m: saver(m, budget=lambda z: ha.Budget(income=budget)),
            "income must be a number.*a function",
        ),
        (lambda m: flows(process=chain()), "process must be a PoissonProcess"),
        (lambda m: flows(budget=lambda z: z), r"function of z, a and any inputs, but it takes \(z\)"),
        (lambda m: flows(budget=lambda z, a: z), "must be an ha.FlowBudget"),
        (lambda m: staged([Draw("z"), save(m, labor=0.5)]), "labor must be an ha.Labor or ha.CobbDouglas"),
        (
            lambda m: staged([Draw("z"), save(m, labor=HOURS, budget=lambda a: ha.Budget(0, wage=1 + a))]),
            "the wage cannot depend on a",
        ),
        (lambda m: save(m, envelope="yes"), "envelope must be True or False"),
        (lambda m: staged([Draw(chain()), save(m)]), "discrete state must be given by its name"),
        (lambda m: staged([Draw("z"), save(m), Exit("often")]), "survival must be a number.*'often'"),
        (lambda m: ageing(m, limits=[0, 0, 0]), "limits must be a dict"),
        (
            lambda m: ageing(m, types={"n": [0, 0.05]}, population_growth=lambda n: n),
            "population_growth cannot depend on n.*would not be stationary",
        ),
        (forgetting, r"'last_k'.*their own z, h, a, a_grid.*beta, sigma"),
        (lambda m: ha.Unknown(guess=1, upper=jnp.ones(3)), r"an Unknown's upper has the shape \(3,\)"),
        (lambda m: ha.Unknown(guess=1, lower="0"), "an Unknown's lower must be a number"),
        (
            lambda m: saver(
                m, chain=ha.income.rouwenhorst(n=900, rho=0.9, innovation_sd=0.1), grid=np.arange(500)
            ),
            "900 income states allow at most 370 nodes",
        ),
    ],
    ids=lambda case: case[:30] if isinstance(case, str) else "",
)
def test_households_name_what_is_wrong(household, message):
    with pytest.raises(ValueError, match=message):
        ha.solve(economy(household))


def test_functions_name_what_is_no_equilibrium():
    with pytest.raises(ValueError, match=r"start must be a dict such as .* or an equilibrium"):
        ha.solve(SAVERS, start=SAVERS)
    with pytest.raises(ValueError, match="equilibrium must be a result of ha"):
        ha.mpc(SAVERS)


@pytest.mark.slow
def test_a_long_chain_is_the_short_one_that_it_repeats():
    def long(model):
        copies = ha.income.chain(levels=np.ones(54), transition=np.full((54, 54), 1 / 54))
        whole = ha.income.product(chain(), copies)
        return saver(model, chain=ha.income.chain(levels=whole.levels, transition=whole.transition))

    found = ha.solve(economy(long))
    assert found.distribution.shape[1] == 162
    assert_allclose(found["A"], ha.solve(SAVERS)["A"], rtol=1e-8)
