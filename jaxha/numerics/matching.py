"""Which equation can determine which unknown, from who reads whom alone."""

from collections import deque
from collections.abc import Callable, Collection, Iterable, Mapping
from itertools import pairwise


def reached(starts: Iterable[str], neighbours: Callable[[str], Iterable[str]]) -> set[str]:
    """All that is one step or more from the `starts`."""
    found, waiting = set[str](), list(starts)
    while waiting:
        new = set(neighbours(waiting.pop())) - found
        found |= new
        waiting += new
    return found


class Matching:
    """A largest assignment of `equations` to the `unknowns` that they read. Each has a number of entries.

    Earlier equations are served first, and each tries its unknowns in the order in which it `reads` them.
    """

    def __init__(
        self, equations: Mapping[str, int], unknowns: Mapping[str, int], reads: Mapping[str, Collection[str]]
    ) -> None:
        self._reads = {name: [x for x in reads[name] if x in unknowns] for name in equations}
        # The entries of each that are left over.
        self.spare_equations, self.spare_unknowns = dict(equations), dict(unknowns)
        self._given: dict[str, dict[str, int]] = {name: {} for name in unknowns}
        for name in equations:
            while self.spare_equations[name] and self._serve(name):
                pass

    def _serve(self, first: str) -> bool:
        """Moves other equations aside, along the shortest chain that ends at an unknown with room."""
        waiting, seen = deque([[(first, x)] for x in self._reads[first]]), set(self._reads[first])
        while waiting:
            chain = waiting.popleft()
            last = chain[-1][1]
            if not self.spare_unknowns[last]:
                for equation in self.equations_of([last]):
                    waiting += [[*chain, (equation, x)] for x in self._reads[equation] if x not in seen]
                    seen.update(self._reads[equation])
                continue
            left = [(equation, before[1]) for before, (equation, _) in pairwise(chain)]
            room = self.spare_equations[first], self.spare_unknowns[last]
            amount = min(*room, *(self._given[x][equation] for equation, x in left))
            for sign, pairs in [(1, chain), (-1, left)]:
                for equation, x in pairs:
                    self._given[x][equation] = self._given[x].get(equation, 0) + sign * amount
            self.spare_equations[first] -= amount
            self.spare_unknowns[last] -= amount
            return True
        return False

    def equations_of(self, unknowns: Iterable[str]) -> list[str]:
        return list(dict.fromkeys(name for x in unknowns for name, count in self._given[x].items() if count))

    def underdetermined(self) -> tuple[list[str], list[str]]:
        """The unknowns that any largest assignment could leave open, and all the equations that read them."""

        def readers(x: str) -> list[str]:
            return [name for name, read in self._reads.items() if x in read]

        def rivals(x: str) -> list[str]:
            return [y for y in self._given if set(self.equations_of([y])) & set(readers(x))]

        spare = {x for x, count in self.spare_unknowns.items() if count}
        unknowns = spare | reached(spare, rivals)
        equations = [name for name, read in self._reads.items() if unknowns.intersection(read)]
        return [x for x in self._given if x in unknowns], equations

    def overdetermined(self) -> tuple[list[str], list[str]]:
        """The equations that any largest assignment could leave over, and all the unknowns that they read."""
        spare = {name for name, count in self.spare_equations.items() if count}
        equations = spare | reached(spare, lambda name: self.equations_of(self._reads[name]))
        unknowns = [x for x in self._given if any(x in self._reads[name] for name in equations)]
        return [name for name in self._reads if name in equations], unknowns
