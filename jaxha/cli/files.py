"""`--json`, `--out` and `--plot`: checked before a run, written after it."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jaxha
from jaxha.output.atomic import check_writable, reason


@dataclass(frozen=True)
class Files:
    """`troubles` has a line for each output that could not be written."""

    out: Path | None
    plot: Path | None
    as_json: bool
    troubles: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        for option, path, endings in [
            ("--out", self.out, (".nc", ".csv")),
            ("--plot", self.plot, (".png", ".pdf", ".svg")),
        ]:
            if path is not None:
                check_writable(path)
                if path.suffix.lower() not in endings:
                    raise ValueError(f"{option} must end in {' or '.join(endings)}, not {path.name!r}")
        if self.plot is not None:
            # It reports at length on a full or read-only cache folder, and draws all the same.
            logging.getLogger("matplotlib").setLevel(logging.ERROR)
            import matplotlib

            matplotlib.use("agg")

    def write(self, result: Any, *, abridged: bool = False) -> None:
        """Try every output, then raise one OSError for all that failed.

        A result that was printed `abridged` is printed in full, if the files that were to keep it do not.
        """
        sys.stdout.flush()
        is_lost = bool(self.troubles)
        if self.out is not None:
            is_lost = True
            with self._attempt(self.out):
                jaxha.save(result, self.out)
                is_lost = False
        if is_printed := is_lost and abridged and not self.as_json:
            from jaxha.storage.csv_writer import main_table

            main_table(result).to_csv(sys.stdout, index=False, lineterminator="\n")
        if self.plot is not None:
            with self._attempt(self.plot):
                jaxha.plot(result, file=self.plot)
        if self.troubles:
            printed = ". The whole table is printed as CSV" if is_printed else ""
            raise OSError("; ".join(self.troubles) + printed)

    @contextmanager
    def _attempt(self, path: Path) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError, MemoryError) as error:
            why = reason(error) or "out of memory"
            self.troubles.append(why if str(path) in why else f"cannot write {path}: {why}")
        except KeyboardInterrupt:
            raise KeyboardInterrupt(f"interrupted while writing {path}, which is as it was") from None
