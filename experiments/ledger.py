"""The table of printed value, computed value and verdict, and the folder of figures."""

import argparse
import csv
import dataclasses
import decimal
import json
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import jaxdyn as jd


def agrees(printed: str, computed: Any) -> bool:
    """Numbers agree within one unit of the last printed digit, or within 1e-7 relative."""
    words, values = printed.split(), np.ravel(computed)
    if len(words) != len(values):
        return False
    units = [10.0 ** int(decimal.Decimal(word).as_tuple().exponent) for word in words]
    # A whole number is printed as exact, not as rounded.
    units = [0 if unit == 1 else unit for unit in units]
    numbers = np.array(words, float)
    allowed = np.maximum(units, 1e-7 * np.maximum(np.abs(numbers), numbers == 0))
    return bool((np.abs(numbers - values) <= allowed * (1 + 1e-9)).all())


@dataclasses.dataclass
class Ledger:
    paper: str
    folder: Path
    quick: bool
    rows: list[dict[str, Any]] = dataclasses.field(default_factory=list)

    def size(self, full: int) -> int:
        """Return how many values a figure's axis gets."""
        return max(24, full // 25) if self.quick else full

    def record(self, name: str, computed: Any, printed: Any = None, agree: Any = None) -> None:
        """Add a row. Printed numbers are given as text, which keeps their last digit."""
        if np.iscomplexobj(computed):
            computed = [[z.real, z.imag] for z in np.sort_complex(np.round(computed, 14))]
        computed = np.asarray(computed).tolist()
        if printed is None or computed is None:
            verdict = "not printed" if printed is None else "not determinable"
        else:
            if agree is None:
                is_number = not isinstance(computed, str | bool)
                agree = agrees(printed, computed) if is_number else printed == computed
            verdict = "agrees" if agree else "differs"
        row = {"printed": printed, "computed": computed, "verdict": verdict}
        self.rows.append({"id": f"{self.paper}.{name}", **row})

    def draw(self, name: str, result: Any, over: Any = None) -> None:
        figure = result if hasattr(result, "savefig") else jd.plot.figure(result, over=over)
        if self.quick:
            figure.set_layout_engine("none")
        figure.savefig(self.folder / f"{name}.png", dpi=40 if self.quick else 200)

    def write(self) -> None:
        (self.folder / "table.json").write_text(json.dumps(self.rows, indent=1), encoding="utf-8")
        with (self.folder / "table.csv").open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, self.rows[0])
            writer.writeheader()
            writer.writerows(self.rows)
        verdicts = [row["verdict"] for row in self.rows]
        counts = ", ".join(f"{verdicts.count(v)} {v}" for v in sorted(set(verdicts)))
        print(f"{self.paper}: {counts}; see {self.folder}", flush=True)


def run(papers: dict[str, Callable[[Ledger], None]]) -> None:
    parser = argparse.ArgumentParser(description="Recompute the papers' numbers and figures.")
    parser.add_argument("--out", type=Path, default=Path("results"), help="where to write")
    parser.add_argument("--quick", action="store_true", help="every number, but coarse figures")
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results")
    options = parser.parse_args()
    for paper in papers:
        if (options.out / paper / "table.json").exists() and not options.overwrite:
            parser.error(f"{options.out / paper} holds results. Replace them with --overwrite.")
    # Some of the papers' sweeps start right on an unstable point.
    warnings.simplefilter("ignore", jd.JaxdynWarning)
    for paper, reproduce in papers.items():
        ledger = Ledger(paper, options.out / paper, options.quick)
        ledger.folder.mkdir(parents=True, exist_ok=True)
        reproduce(ledger)
        ledger.write()
