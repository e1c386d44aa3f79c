"""A user's first script: a solve, a gradient, a 3 x 3 sweep and a calibration of HANC-Gov."""

import jax

import jaxha as ha

model = ha.models.HANCGov()
price = ha.solve(model)["pB"]
slope = jax.grad(lambda tau: ha.solve(model.replace(tau=tau))["pB"])(0.12)
swept = ha.sweep(model, sigma_psi=[0.05, 0.1, 0.15], tau=[0.11, 0.12, 0.13])["pB"]
fit = ha.calibrate(model, free=["beta"], targets={"r": 0.02})
print(price, slope, *swept.values.ravel(), fit.model.beta)
