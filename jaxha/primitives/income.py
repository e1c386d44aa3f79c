"""Income processes: Markov chains in discrete time, and Poisson processes in continuous time."""

from jaxha.primitives.chains import MarkovChain, chain, ergodic, gauss_hermite, product, rouwenhorst, tauchen
from jaxha.primitives.jumps import PoissonProcess, diffusion, poisson

__all__ = [
    "MarkovChain",
    "PoissonProcess",
    "chain",
    "diffusion",
    "ergodic",
    "gauss_hermite",
    "poisson",
    "product",
    "rouwenhorst",
    "tauchen",
]
