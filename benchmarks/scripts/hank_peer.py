"""What `jaxha transition hank` does, with sequence-jacobian, from a guess near the answer."""

import numpy as np
import sequence_jacobian as sj

from tests.second_solvers import peer_dynamics as blocks

z, _, transition = sj.grids.markov_rouwenhorst(0.966, 0.5, 7)
households = blocks.hh_labor.hh.add_hetinputs([blocks.wages_and_transfers]).add_hetoutputs(
    [blocks.effective_hours]
)
model = sj.create_model([households, blocks.sticky_prices, blocks.policy, blocks.hank_markets])
values = {"z": z, "Pi": transition, "a_grid": sj.grids.agrid(150, 500), "eis": 0.5, "frisch": 0.5}
values |= {"beta": 0.9822430395, "vphi": 0.7864331791, "B": 5.6, "Z": 1, "markup": 1.2, "kappa": 0.1}
values |= {"phi_pi": 1.5, "phi_y": 0, "epsilon": 0, "pi": 0, "w": 1 / 1.2}
steady = model.solve_steady_state(
    values, {"natural_rate": 0.0054, "Y": 1.0}, {"bonds": 0, "labor": 0}, solver="broyden_custom"
)
path = model.solve_impulse_nonlinear(
    steady,
    ["w", "Y", "pi"],
    ["bonds", "labor", "phillips"],
    {"epsilon": -0.0025 * 0.61 ** np.arange(300)},
    verbose=False,
)
print(steady["r"], path["Y"][0])
