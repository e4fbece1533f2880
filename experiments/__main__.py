"""Run the studies of docs/results.md, and write its tables and figures.

    python -m experiments STUDIES TARGET [PART]...

Runs that the folder STUDIES already holds are not made again.
"""

import sys
from pathlib import Path

from experiments import (
    ablation,
    closed_forms,
    mobility,
    proxy,
    races,
    table_one,
    validation,
    verdict_map,
)
from scenarios.report import style

PARTS = {
    "validation": validation.publish,
    "table_one": table_one.publish,
    "precision": table_one.precision,
    "tuned": races.paper,
    "map": verdict_map.publish,
    "ablation": ablation.publish,
    "planner": races.planner,
    "mobility": mobility.publish,
    "proxy": proxy.publish,
    "closed_forms": closed_forms.publish,
}

if __name__ == "__main__":
    studies, target = map(Path, sys.argv[1:3])
    target.mkdir(exist_ok=True)
    with style.look():
        for name in sys.argv[3:] or PARTS:
            PARTS[name](studies, target)
