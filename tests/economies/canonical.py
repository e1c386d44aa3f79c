"""The household of Auclert, Rognlie and Straub (2025), with fewer income states."""

import jaxha as ha


class Canonical(ha.Model):
    beta_gap: float = 0.07
    transfer: float = 0.0

    def household(self):
        high = 0.9985495086
        patience = ha.income.chain(
            levels=[1 - self.beta_gap / high, 1], transition=[[0.995, 0.005], [0.005, 0.995]]
        )
        return ha.Saver(
            beta=high,
            sigma=1,
            patience=patience,
            chain=ha.income.rouwenhorst(n=11, rho=0.91**0.25, unconditional_sd=0.92),
            grid=ha.grids.log_spaced(0, 4000, 300),
            budget=lambda z, transfer: ha.Budget(income=0.7 * z + transfer, gross_return=1.005),
        )
