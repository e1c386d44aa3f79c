"""A linear map with a transpose of its own, each traced and compiled only if it is used.

Behind a `custom_jvp`, this lets `grad` and `jvp` reach a `Program` with plain values, and tells it which
results and parameters are involved. JAX's own `linear_call` can be neither batched nor told that.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxha.compiling.programs import Program, pruned
from jaxha.compiling.traces import LINEAR
from jaxha.numerics.internals import ShapedArray, ad, batching, core, mlir
from jaxha.numerics.platform import map_lanes

# apply(point, directions, wanted, transposed) gives the wanted leaves of the image of each direction.
# Directions are a list of leaves with a leading axis, in which None stands for zeros.
Apply = Callable[[Any, list[Any], tuple[bool, ...], bool], list[Any]]


class _Map(NamedTuple):
    """The operands are the leaves of the point, and then those of the direction that are `given`.

    All have the leading axes `points`, and the direction has the axes `directions` after those.
    """

    apply: Apply
    states: int
    structure: Any
    given: tuple[bool, ...]
    wanted: tuple[bool, ...]
    images: tuple[jax.ShapeDtypeStruct, ...]
    transposed: bool = False
    points: tuple[int, ...] = ()
    directions: tuple[int, ...] = ()


def linear(apply: Apply, point: Any, direction: Sequence[Any], like: Sequence[Any], states: int) -> list[Any]:
    """The image of `direction` under the map at `point`. Its leaves have the shapes of those in `like`."""
    leaves, structure = jax.tree.flatten(point)
    given, images = (True,) * len(direction), tuple(map(_shape, like))
    mapping = _Map(apply, states, structure, given, (True,) * len(images), images)
    if _linear is None:
        return _by_jacobian(leaves, direction, mapping)
    return _linear.bind(*leaves, *direction, mapping=mapping)


def _by_jacobian(leaves: list[Any], direction: Sequence[Any], mapping: _Map) -> list[Any]:
    """The slow way, for a version of JAX that takes no primitive of ours: a product that it can transpose."""
    ends = np.cumsum([x.size for x in direction])
    blocks = np.split(np.eye(ends[-1]), ends[:-1], axis=1)
    units = [b.reshape(len(b), *x.shape).astype(x.dtype) for b, x in zip(blocks, direction, strict=True)]
    columns = _program(*leaves, *units, mapping=mapping._replace(directions=(int(ends[-1]),)))
    weights = jnp.concatenate([jnp.ravel(x) for x in direction])
    return [jnp.tensordot(weights, x, 1, precision="highest").astype(x.dtype) for x in columns]


def _shape(x: Any, axes: int = 0) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(x.shape[axes:], x.dtype)


def _derivative(*operands: Any, mapping: _Map) -> list[Any]:
    if mapping.points:
        inner = mapping._replace(points=mapping.points[1:])
        return map_lanes(functools.partial(_program.whole, mapping=inner), *operands)
    count, axes = mapping.structure.num_leaves, len(mapping.directions)
    rows = (x.reshape(-1, *x.shape[axes:]) for x in operands[count:])
    point = jax.tree.unflatten(mapping.structure, operands[:count])
    directions = [next(rows) if given else None for given in mapping.given]
    images = mapping.apply(point, directions, mapping.wanted, mapping.transposed)
    return [x.reshape((*mapping.directions, *x.shape[1:])) for x in images]


_program = Program(_derivative, lambda *_, mapping: mapping.states, ("mapping",))


def _evaluate(*operands: Any, mapping: _Map) -> list[Any]:
    return _program(*operands, mapping=mapping)


def _inlined(*operands: Any, mapping: _Map) -> list[Any]:
    """Inside a caller's `jit`, which has dropped its dead code before this is traced."""

    def derivative(*operands: Any) -> list[Any]:
        return _evaluate(*operands, mapping=mapping)

    return pruned(derivative, *operands)(*operands)


def _shapes(*operands: Any, mapping: _Map) -> list[Any]:
    leading = *mapping.points, *mapping.directions
    return [ShapedArray((*leading, *x.shape), x.dtype) for x in mapping.images]


def _only(mask: tuple[bool, ...], among_true: Sequence[bool]) -> tuple[bool, ...]:
    kept = iter(among_true)
    return tuple(is_true and next(kept) for is_true in mask)


def _transpose(cotangents: Any, *operands: Any, mapping: _Map) -> list[Any]:
    count, axes = mapping.structure.num_leaves, len(mapping.points) + len(mapping.directions)
    nonzero = [not isinstance(x, ad.Zero) for x in cotangents]
    if not any(nonzero):
        return [None] * len(operands)
    transposed = mapping._replace(
        given=_only(mapping.wanted, nonzero),
        wanted=_only(mapping.given, [ad.is_undefined_primal(x) for x in operands[count:]]),
        images=tuple(_shape(x.aval, axes) for x in operands if ad.is_undefined_primal(x)),
        transposed=not mapping.transposed,
    )
    given = (x for x in cotangents if not isinstance(x, ad.Zero))
    images = iter(_linear.bind(*operands[:count], *given, mapping=transposed))
    return [next(images) if ad.is_undefined_primal(x) else None for x in operands]


def _batch(operands: Any, axes: Any, *, mapping: _Map) -> tuple[list[Any], list[int]]:
    """Directions at one point stay together, so that they share what depends on the point alone."""
    count = mapping.structure.num_leaves
    size = next(x.shape[axis] for x, axis in zip(operands, axes, strict=True) if axis is not None)
    if any(axis is not None for axis in axes[:count]):
        first, position, mapping = 0, 0, mapping._replace(points=(size, *mapping.points))
    else:
        first, position = count, len(mapping.points)
        mapping = mapping._replace(directions=(size, *mapping.directions))
    lanes = _aligned(operands[first:], tuple(axes[first:]), size, position)
    images = _linear.bind(*operands[:first], *lanes, mapping=mapping)
    return images, [position] * len(images)


@functools.partial(jax.jit, static_argnums=(1, 2, 3))
def _aligned(operands: Any, axes: tuple[int | None, ...], size: int, position: int) -> list[Any]:
    return [
        jnp.repeat(jnp.expand_dims(x, position), size, position)
        if axis is None
        else jnp.moveaxis(x, axis, position)
        for x, axis in zip(operands, axes, strict=True)
    ]


def _higher_order(primals: Any, tangents: Any, *, mapping: _Map) -> Any:
    function = functools.partial(_program.whole, mapping=mapping)
    return jax.jvp(function, tuple(primals), tuple(map(ad.instantiate_zeros, tangents)))


def _primitive() -> Any:
    try:
        new = core.Primitive(LINEAR)
        new.multiple_results = True
        new.def_impl(_evaluate)
        new.def_abstract_eval(_shapes)
        mlir.register_lowering(new, mlir.lower_fun(_inlined, multiple_results=True))
        ad.primitive_transposes[new] = _transpose
        ad.primitive_jvps[new] = _higher_order
        batching.primitive_batchers[new] = _batch
        # What the rules will use.
        zero = ad.Zero(ShapedArray((), np.float32))
        return new if not ad.is_undefined_primal(zero) and callable(ad.instantiate_zeros) else None
    except Exception:
        return None


_linear = _primitive()
