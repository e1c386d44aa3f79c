"""Aiyagari's (1994) Table II and Huggett's (1993) Tables 1 and 2, each as one sweep, beside the published."""

import itertools

import numpy as np

import jaxha as ha

SDS, RHOS, SIGMAS = (0.2, 0.4), (0, 0.3, 0.6, 0.9), (1, 3, 5)
AIYAGARI = [
    [4.1666, 4.1456, 4.0858],
    [4.1365, 4.0432, 3.9054],
    [4.0912, 3.8767, 3.5857],
    [3.9305, 3.2903, 2.5260],
    [4.0649, 3.7816, 3.4177],
    [3.9554, 3.4188, 2.8032],
    [3.7567, 2.7835, 1.8070],
    [3.3054, 1.2894, -0.3456],
]
HUGGETT = [[1.0124, 0.9962, 0.9944, 0.9935], [1.0448, 1.0045, 0.9970, 0.9940]]

points = [
    {"sigma_psi": sd * np.sqrt(1 - rho**2), "rho_z": rho, "sigma": sigma}
    for sd, rho, sigma in itertools.product(SDS, RHOS, SIGMAS)
]
rates = 100 * ha.sweep(ha.models.Aiyagari(alpha=0.36, delta=0.08), points=points)["r"].values.reshape(8, 3)
print("Aiyagari: r in percent (published), for risk aversion 1, 3 and 5")
for (sd, rho), ours, theirs in zip(itertools.product(SDS, RHOS), rates, AIYAGARI, strict=True):
    print(
        f"s.d. {sd}, rho {rho:3.1f}", *(f"  {x:7.4f} ({y:7.4f})" for x, y in zip(ours, theirs, strict=True))
    )

prices = ha.sweep(ha.models.Huggett(), sigma=[1.5, 3], a_min=[-2, -4, -6, -8])["pB"].values
print("\nHuggett: bond price (published), for credit limits -2, -4, -6 and -8")
for sigma, ours, theirs in zip((1.5, 3), prices, HUGGETT, strict=True):
    print(f"sigma {sigma:3.1f}", *(f"  {x:.5f} ({y:.4f})" for x, y in zip(ours, theirs, strict=True)))
