import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxha as ha

X = np.linspace(0.1, 1, 1000)
OPTION = {
    "grid": X,
    "drift": -0.01,
    "volatility": 0.01 * X,
    "payoff": np.sqrt(X),
    "stop_value": 10,
    "rho": 0.05,
}


def test_option_value_published_by_perla():
    # Figures from jlperla/continuous_time_methods (MIT licence, (c) 2017 econtoolkit).
    solution = ha.solve_stopping(**OPTION)
    assert solution.stop[:167].all() and not solution.stop[167:].any()
    assert_allclose(solution.value[np.array([166, 499, 999])], [10, 12.4438779000, 17.7404560278], atol=1e-8)


def test_complementarity_holds_at_every_node():
    value, step = np.asarray(ha.solve_stopping(**OPTION).value), X[1] - X[0]
    padded = np.r_[value[0], value, value[-1]]
    change = -0.01 * np.diff(padded)[:-1] / step + (0.01 * X) ** 2 / 2 * np.diff(padded, 2) / step**2
    assert_allclose(np.minimum(0.05 * value - np.sqrt(X) - change, value - 10), 0, atol=1e-10)


def test_perpetual_american_put_and_its_derivative():
    x = np.geomspace(0.2, 60, 3000)

    def put(volatility):
        terms = {"drift": 0.05 * x, "volatility": volatility * x, "payoff": 0, "rho": 0.05}
        return ha.solve_stopping(grid=x, stop_value=np.maximum(1 - x, 0), **terms).value[900]

    def exact(volatility):
        power = 0.1 / volatility**2
        return (x[900] * (1 + power) / power) ** -power / (1 + power)

    assert_allclose(jax.value_and_grad(put)(0.2), jax.value_and_grad(exact)(0.2), rtol=5e-3)


def test_bad_input_is_named_or_marks_its_lane():
    with pytest.raises(ValueError, match="grid must increase"):
        ha.solve_stopping(**{**OPTION, "grid": X[::-1]})
    with pytest.raises(ValueError, match="payoff must be one number, or one for each"):
        ha.solve_stopping(**{**OPTION, "payoff": [1, 2]})
    batch = jax.vmap(lambda rho: ha.solve_stopping(**{**OPTION, "rho": rho}))(jnp.array([0.05, -1]))
    assert list(batch.ok) == [True, False] and np.isnan(batch.value[1]).all()
