"""`solve(model, start={...})`."""

import jax
import jax.numpy as jnp
import pytest

import jaxha as ha


class ThreeRoots(ha.Model):
    """K is 1, 2 or 4, and r = 1 / K."""

    top: float = 4.0

    def unknowns(self):
        return {"K": ha.Unknown(guess=1.1, lower=0), "L": ha.Unknown(guess=1.0)}

    def prices(self, v):
        v.r, v.fixed = 1 / v.K, self.top

    def markets(self, v):
        return {"cubic": (v.K - 1) * (v.K - 2) * (v.K - self.top), "labor": v.L - 3}


@pytest.mark.parametrize(
    ("start", "K"), [({}, 1), ({"K": 2.05}, 2), ({"r": 0.24}, 4), ({"r": 0.24, "L": 2}, 4)]
)
def test_the_search_starts_from_unknowns_or_from_what_follows_from_them(start, K):
    assert ha.solve(ThreeRoots(), start=start)["K"] == pytest.approx(K)


def test_the_results_of_another_economy_serve_and_a_start_may_be_traced():
    other = ha.solve(ThreeRoots(), start={"K": 4.1})
    assert ha.solve(ThreeRoots(top=4.2), start=other.results)["K"] == pytest.approx(4.2)
    found = jax.vmap(lambda r: ha.solve(ThreeRoots(), start={"r": r})["K"])(jnp.array([0.49, 0.24]))
    assert found.tolist() == pytest.approx([2, 4])


def test_a_start_of_no_use_is_named():
    for start, message in [
        ({"k": 2}, "did you mean 'K'"),
        ({"K": -1}, "within their bounds .* K = -1"),
        ({"r": -0.5}, "within their bounds .* r = -0.5"),
        ({"K": float("nan")}, "K must be in"),
        ([2.0], "start must be a dict"),
    ]:
        with pytest.raises(ValueError, match=message):
            ha.solve(ThreeRoots(), start=start)
    with pytest.warns(UserWarning, match="the start for fixed has no effect"):
        ha.solve(ThreeRoots(), start={"fixed": 3})


def test_an_economy_that_solves_for_capital_starts_from_a_rate(hanc):
    assert ha.solve(hanc.model, start={"r": 0.005})["K"] == pytest.approx(float(hanc["K"]), rel=1e-8)
    with pytest.warns(UserWarning, match="the start for C has no effect"):
        ha.solve(hanc.model, start={"C": 1.0})
