"""A sweep of HANC-Gov over income risk and the tax rate, against a loop over the peer."""

import time

import numpy as np

import jaxha as ha
from benchmarks import peer
from benchmarks.harness import once, peak_megabytes


def axes(n_sigma):
    return {"sigma_psi": np.linspace(0.05, 0.20, n_sigma), "tau": np.linspace(0.11, 0.15, 16)}


def peer_price(households, tau, last):
    """The bond price, sought first just below that of the last, lower tax."""

    return peer.bond_price(households, tau, last and (max(last - 0.004, 0.9601), last))


def peer_loop(sigma_psi, tau):
    prices = []
    for sd in sigma_psi / np.sqrt(1 - 0.95**2):
        households, price = peer.Households(betas=[0.96], sd=sd), None
        prices.append([price := peer_price(households, rate, price) for rate in tau])
    return np.array(prices)


def run():
    model = ha.models.HANCGov()
    _, first = once(lambda: ha.sweep(model, **axes(2)).sizes["tau"])
    rows = []
    for n_sigma in (16, 160):
        start = time.perf_counter()
        dataset = ha.sweep(model, **axes(n_sigma))
        rows.append(
            {
                "points": dataset["ok"].size,
                "solved": int(dataset["ok"].sum()),
                "jaxha s": time.perf_counter() - start,
                "peak memory MB": peak_megabytes(),
            }
        )
    yield from rows
    peer.Households().assets(0.01, 1)
    theirs, seconds = once(lambda: peer_loop(**axes(16)))
    yield {
        "baseline s": seconds,
        "times faster": seconds / rows[0]["jaxha s"],
        "compile s": first,
        "largest gap in pB": float(np.max(np.abs(ha.sweep(model, **axes(16))["pB"] - theirs))),
    }
