"""`--out` and `--plot`: checked before a run, written after it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jaxha
from jaxha.io.atomic import check_writable


@dataclass(frozen=True)
class Files:
    out: Path | None
    plot: Path | None

    def __post_init__(self) -> None:
        for option, path, endings in [
            ("--out", self.out, (".nc", ".csv")),
            ("--plot", self.plot, (".png", ".pdf", ".svg")),
        ]:
            if path is not None:
                check_writable(path)
                if path.suffix.lower() not in endings:
                    raise ValueError(f"{option} must end in {' or '.join(endings)}, not {path.name!r}")

    def write(self, result: Any) -> None:
        if self.out is not None:
            jaxha.save(result, self.out)
        if self.plot is not None:
            import matplotlib

            matplotlib.use("agg")
            jaxha.plot(result, file=self.plot)
