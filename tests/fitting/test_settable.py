"""A sweep or a calibration may set only what the economy then keeps."""

import pytest

import jaxha as ha


class Pinned(ha.models.Ramsey):
    """It solves for the beta that gives the interest rate `rate`."""

    rate: float = 0.02

    def unknowns(self):
        return {**super().unknowns(), "beta": ha.Unknown(guess=self.beta, upper=1)}

    def markets(self, v):
        return {**super().markets(v), "rate": v.r - self.rate}


class Derived(ha.models.Ramsey):
    rho: float = 0.01
    nodes: int = 3

    def __post_init__(self):
        self.beta, self.nodes = 1 / (1 + self.rho), 3


@pytest.mark.parametrize(
    ("model", "message"),
    [(Pinned(), "beta is an unknown of Pinned"), (Derived(), "Derived sets beta itself")],
)
def test_parameter_that_the_model_replaces_is_refused(model, message):
    with pytest.raises(ValueError, match=f"^{message}.* cannot be calibrated"):
        ha.calibrate(model, free={"alpha": 0.3, "beta": 0.9}, targets={"K/Y": 1.5})
    with pytest.raises(ValueError, match=f"^{message}.* cannot be swept"):
        ha.sweep(model, alpha=[0.3], beta=[0.9, 0.95])


def test_so_is_one_that_a_function_passes_to_an_unknown_and_a_setting():
    with pytest.raises(ValueError, match="rho only sets beta, an unknown of Pinned"):
        ha.calibrate(lambda rho: Pinned(beta=1 / (1 + rho)), free={"rho": 0.1}, targets={"K/Y": 1.5})
    with pytest.raises(ValueError, match="Derived sets nodes itself"):
        ha.sweep(Derived(), nodes=[3, 4])


def test_parameter_from_which_another_is_set_can_be_calibrated():
    fit = ha.calibrate(Derived(), free=["rho"], targets={"r": 0.05})
    assert (fit.model.rho, fit.model.beta) == pytest.approx((0.05, 1 / 1.05))
