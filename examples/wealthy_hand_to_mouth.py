"""Why the wealthy live hand to mouth, in three periods (Kaplan, Violante and Weidner 2014).

In period 0 one unit is split between cash and an asset that pays R in period 2 and cannot be sold before.
Income is y1 and y2, and utility is log c1 + log c2.
"""

import jax
import jax.numpy as jnp

import jaxha  # noqa: F401  (for 64-bit floats)

R, y1, y2 = 1.2, 0.6, 0.7


def consumption(cash, windfall=0.0):
    """In period 1 the household would like to smooth, but cannot borrow."""
    now, later = y1 + cash + windfall, y2 + R * (1 - cash)
    c1 = jnp.minimum(now, (now + later) / 2)
    return c1, now + later - c1


slope = jax.jit(jax.grad(lambda cash: sum(map(jnp.log, consumption(cash)))))
low, high = 0.0, 1.0
for _ in range(50):
    cash = (low + high) / 2
    low, high = (cash, high) if slope(cash) > 0 else (low, cash)

c1, c2 = consumption(cash)
mpc = jax.grad(lambda windfall: consumption(cash, windfall)[0])(0.0)
print(f"illiquid wealth {1 - cash:.3f}; c1 = {c1:.3f}, c2 = {c2:.3f}; cash left: {y1 + cash - c1:.3f}")
print(f"The household is wealthy, yet its MPC in period 1 is {mpc:.0f}.")
