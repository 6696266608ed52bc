"""Check jaxdyn against an independent oracle on generated models. Needs mpmath.

python scripts/audit.py             the models with seeds 0 to 299
python scripts/audit.py 17 --show   one model, with its file
"""

import _thread
import argparse
import multiprocessing
import os
import threading
import traceback
from collections import Counter

from generated.checks import Findings, check
from generated.dressing import Dress
from generated.families import sketch

_PATIENCE = 240  # seconds for one model; a search that takes longer is a fault too


def _guarded(seed: int) -> tuple[int, Findings]:
    watch = threading.Timer(_PATIENCE, _thread.interrupt_main)
    watch.start()
    try:
        return seed, check(seed)
    except (Exception, KeyboardInterrupt):
        return seed, Findings(faults=[traceback.format_exc(limit=-6)])
    finally:
        watch.cancel()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", nargs="*", type=int)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--show", action="store_true", help="print each model's file")
    options = parser.parse_args()
    seeds, counts = (
        options.seeds or range(options.first, options.first + options.count),
        Counter[str](),
    )
    with multiprocessing.get_context("spawn").Pool(options.workers, maxtasksperchild=25) as pool:
        for seed, found in pool.imap_unordered(_guarded, seeds):
            counts.update(found.counts | Counter({"models": 1, "faults": len(found.faults)}))
            if counts["models"] % 50 == 0:
                print(f"so far: {dict(counts)}", flush=True)
            if options.show:
                print(sketch(seed), Dress.drawn(sketch(seed), seed).text(), sep="\n")
            for label, lines in (("FAULT", found.faults), ("remark", found.remarks)):
                for line in lines:
                    print(f"{label} {seed} {sketch(seed).family}: {line}", flush=True)
    print("\n".join(f"{count:6} {name}" for name, count in counts.items()))
    raise SystemExit(counts["faults"] > 0)


if __name__ == "__main__":
    main()
