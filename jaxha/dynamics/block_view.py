"""One block of a path's households, as a path of its own."""

import dataclasses
from collections import OrderedDict

from jaxha.dynamics.households import Inputs
from jaxha.dynamics.result import Transition
from jaxha.equilibrium.block_view import find_block, own_prices


def view(path: Transition, name: str) -> Transition:
    whole, equilibrium = path.equilibrium, path.equilibrium.block(name)
    block, first = find_block(whole, name, whole._state._replace(distribution=path._scenario.distribution))
    prices = dict(own_prices(block, whole.model, path._inputs.prices))
    own = {key: x for key, x in block.own(path.results).items() if key in equilibrium.results}
    return dataclasses.replace(
        path,
        results=OrderedDict(prices, **own),
        by_type=dict(block.own(path.by_type)),
        equilibrium=equilibrium,
        _start=None if path._start is None else path._start.block(name),
        _scenario=path._scenario._replace(
            distribution=first.distribution, offsets=dict(block.own(path._scenario.offsets))
        ),
        _inputs=Inputs(prices, path._inputs.shocks, dict(block.own(path._inputs.offsets))),
    )
