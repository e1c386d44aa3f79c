"""One block of a path's households, as a path of its own."""

import dataclasses
from collections import OrderedDict

from jaxha.dynamics.households import Inputs
from jaxha.dynamics.result import Transition
from jaxha.equilibrium.block_view import find_block, own_prices


def view(path: Transition, name: str) -> Transition:
    whole, equilibrium = path.equilibrium, path.equilibrium.block(name)
    block, first = find_block(whole, name, whole.state._replace(distribution=path.scenario.distribution))
    prices = dict(own_prices(block, whole.model, path.inputs.prices))
    own = {key: x for key, x in block.own(path.results).items() if key in equilibrium.results}
    return dataclasses.replace(
        path,
        results=OrderedDict(prices, **own),
        by_type=dict(block.own(path.by_type)),
        equilibrium=equilibrium,
        start=None if path.start is None else path.start.block(name),
        scenario=path.scenario._replace(
            distribution=first.distribution, offsets=dict(block.own(path.scenario.offsets))
        ),
        inputs=Inputs(prices, path.inputs.shocks, dict(block.own(path.inputs.offsets))),
    )
