"""A sweep of HANC-Gov over income risk and the tax rate, against a loop over the peer."""

import numpy as np

import jaxha as ha
from benchmarks import peer
from benchmarks.harness import once, peak_megabytes, race


def axes(n_sigma, n_tau=16):
    return {"sigma_psi": np.linspace(0.05, 0.20, n_sigma), "tau": np.linspace(0.11, 0.15, 16)[:n_tau]}


def peer_price(households, tau, last):
    """The bond price, sought first just below that of the last, lower tax."""

    return peer.bond_price(households, tau, last and (max(last - 0.004, 0.9601), last))


def peer_loop(sigma_psi, tau):
    prices = []
    for sd in sigma_psi / np.sqrt(1 - 0.95**2):
        households, price = peer.Households(betas=[0.96], sd=sd), None
        prices.append([price := peer_price(households, rate, price) for rate in tau])
    return np.array(prices)


def against_the_peer(n_sigma=16, n_tau=16):
    model, points = ha.models.HANCGov(), axes(n_sigma, n_tau)
    ours, theirs, row = race(
        lambda: ha.sweep(model, **points)["pB"].values,
        lambda: peer_loop(**points),
        repeats=3,
        warm_up=peer.warm_up,
        equal_cores=True,
    )
    yield {"task": f"{ours.size} equilibria", **row, "largest gap in pB": float(np.abs(ours - theirs).max())}


def run():
    yield from against_the_peer()
    for n_sigma in (16, 160):
        ok, seconds = once(lambda n=n_sigma: ha.sweep(ha.models.HANCGov(), **axes(n))["ok"].values)
        yield {"points": ok.size, "solved": int(ok.sum()), "s": seconds, "peak memory MB": peak_megabytes()}
