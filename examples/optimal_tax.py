"""The tax rate that maximises mean utility in HANC-Gov, by gradient ascent with secant step sizes."""

import jax

import jaxha as ha

model = ha.models.HANCGov()
welfare_and_slope = jax.jit(jax.value_and_grad(lambda tau: ha.solve(model.replace(tau=tau))["utility"]))

tau, step_size = 0.12, 0.1
welfare, slope = welfare_and_slope(tau)
for _ in range(30):
    print(f"tau = {tau:.6f}   utility = {welfare:.8f}   slope = {slope:+.1e}")
    step = float(step_size * slope)
    if abs(step) < 1e-7:
        break
    tau += step
    welfare, new_slope = welfare_and_slope(tau)
    step_size, slope = abs(step / (new_slope - slope)), new_slope
