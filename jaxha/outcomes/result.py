"""What every result has: `ok`, a status, doubts and a table. It ends and prints by what it states."""

import html
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np

import jaxha
from jaxha.numerics.internals import is_traced
from jaxha.outcomes.doubts import DOUBTS, warn_of_doubts
from jaxha.outcomes.failures import SolveError, Status, solve_error

if TYPE_CHECKING:
    import pandas as pd


class Place(NamedTuple):
    """A field's name in a file, and its dimensions. By default these are its own.

    For a mapping or a table's columns the `label` is a prefix, which may be empty.
    """

    label: str | None = None
    dimensions: Sequence[str] | None = None


def places(*fields: str) -> dict[str, Place]:
    return dict.fromkeys(fields, Place())


class Result:
    """A subclass has `ok`, `status` and `to_pandas`, and perhaps a `model`, an `equilibrium` and `measured`.

    That last has its own doubts by name. Each doubt can also be read as an attribute.
    """

    # In words, such as "global solution". One that is saved is public under that name: GlobalSolution.
    kind: ClassVar[str]

    @property
    def doubts(self) -> dict[str, Any]:
        """Each reason for doubt that was measured: the worse of its own and its steady state's."""
        found = dict(getattr(getattr(self, "equilibrium", None), "doubts", {}))
        for name, own in getattr(self, "measured", {}).items():
            if name in found:
                xp = jnp if is_traced((own, found[name])) else np
                own = xp.where(xp.isnan(own) | (found[name] > own), found[name], own)[()]
            found[name] = own
        return {name: found[name] for name in DOUBTS if name in found}

    def __getattr__(self, name: str) -> Any:
        if name in DOUBTS:
            return self.doubts.get(name, np.float64(np.nan))
        return object.__getattribute__(self, name)

    def ended(self, throw: bool = True, tol: Any = 0.0) -> Self:
        """The failure convention. Under a transformation there is nothing to raise or to warn of."""
        if not is_traced(self):
            if self.ok:
                warn_of_doubts(self.doubts, tol, self.particulars)
            elif throw:
                raise self.failure()
        return self

    def failure(self) -> SolveError:
        """Why a concrete result is not ok."""
        return solve_error(f"the {self.kind}", self.status, "", [self.status.reason], float("nan"))

    def particulars(self) -> dict[str, Any]:
        """What the messages of its doubts name, beside their values."""
        return {}

    @property
    def is_concrete(self) -> bool:
        return not is_traced(self) and not np.ndim(self.ok)

    def require_concrete(self) -> None:
        if not self.is_concrete:
            raise ValueError("this needs one concrete result, not a traced or batched one")

    def require_solved(self, name: str) -> None:
        """For whatever builds on it. One that is traced passes, and its NaN is passed on."""
        if np.ndim(self.ok):
            raise ValueError(f"{name} is a batch; use vmap over it")
        if not is_traced(self.ok) and not self.ok:
            raise ValueError(f"{name} was not solved ({self.status}), so nothing can be read off it")

    def title(self) -> str:
        model = getattr(self, "model", None)
        return self.kind.capitalize() + ("" if model is None else f" of {type(model).__name__}")

    def heading(self) -> str:
        return f"{self.title()}: {self.status}"

    def tables(self) -> Mapping[str, "pd.DataFrame"]:
        """Those that it prints as, by title."""
        import pandas as pd

        return {"": pd.DataFrame(self.to_pandas())}

    def __repr__(self) -> str:
        if not self.is_concrete:
            return f"<{self.title()}, batch shape {np.shape(self.ok)}>"
        return f"{self.heading()}\n{self._body()}"

    def _body(self) -> str:
        return "\n".join(f"\n{name}\n{x.to_string(max_rows=60)}" for name, x in self.tables().items())

    def _repr_html_(self) -> str | None:
        if not self.is_concrete:
            return None
        tables = (f"<p>{html.escape(name)}</p>{x.to_html(max_rows=40)}" for name, x in self.tables().items())
        return f"<p>{html.escape(self.heading())}</p>{''.join(tables)}"

    def plot(self, *names: str, **options: Any) -> Any:
        """A matplotlib figure; see `ha.plot`."""
        return jaxha.plot(self, *names, **options)

    def summary(self) -> dict[str, Any]:
        """What the command line prints as JSON. A subclass adds its numbers."""
        message = "solved" if self.ok else str(self.failure())
        return {"ok": self.ok, "status": str(self.status), "message": message, **self.doubts}

    def stored(self) -> Mapping[str, Place]:
        """The fields that a file keeps, for good. Any other needs a default, which it has after `load`."""
        return {}

    def coordinates(self) -> Mapping[str, Any]:
        """The labels along their dimensions."""
        return {}


class Solved(Result):
    """One that JAX computes. If it has no `status_code`, it is `ok` unless a failure has left it NaN."""

    @property
    def status(self) -> Any:
        """Why the solve ended: a `Status`, or an array of its numbers for a traced or batched solve."""
        code = getattr(self, "status_code", None)
        code = jnp.where(self.ok, Status.OK, Status.NOT_FINITE) if code is None else code
        return code if is_traced(code) or np.ndim(code) else Status(int(code))


class Record(Solved):
    """Beside a named tuple, whose own fields may include the status and doubts."""

    @property
    def status_code(self) -> Any:
        return self._asdict().get("status")

    @property
    def measured(self) -> dict[str, Any]:
        return {name: value for name, value in self._asdict().items() if name in DOUBTS}
