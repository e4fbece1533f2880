"""The tables and figures of docs/results.md: python -m experiments STUDIES TARGET [NAME]..."""

import sys
from pathlib import Path

from experiments import closed_forms, mobility, proxy, trained
from scenarios.report import style

PARTS = {
    "paper": trained.paper,
    "reliable": trained.reliable,
    "deadline": trained.deadline,
    "best_case": trained.best_case,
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
