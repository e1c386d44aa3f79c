"""Patience and the cost of deposits that give the two-asset economy its illiquid and liquid wealth."""

import jaxha as ha

if __name__ == "__main__":
    guess = ha.models.TwoAssetHANK(beta=0.975, chi1=5.0)
    fit = ha.calibrate(guess, free=["beta", "chi1"], targets={"A": 12.96, "B": 1.04})
    print(fit)
