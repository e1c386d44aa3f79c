"""Fit patience and the cost of deposits to mean illiquid and liquid wealth, on the coarse KMV economy."""

import warnings

import jaxha as ha

# The coarse grids are too short for the very rich; the full model is the one to publish from.
warnings.simplefilter("ignore", ha.GridWarning)

fit = ha.calibrate(
    ha.models.CoarseKMV(),
    free=["rho", "chi1"],
    targets={"A/Y": 4 * 2.92, "B/Y": 4 * 0.26},
    tol=1e-4,
    progress=True,
)
print(fit)
print(
    {name: round(float(fit.equilibrium[name]), 3) for name in ("poor_htm_share", "wealthy_htm_share", "mpc")}
)
