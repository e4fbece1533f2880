"""Runs of a fraction of a second, and ways to compare their folders."""

import json
import subprocess
import sys
from pathlib import Path

import scenarios

ROOT = Path(__file__).parents[2]

SMALL = {
    "users.count": 10,
    "traffic.window_s": 5.0,
    "training.rounds": 4,
    "data.synthetic_samples": 400,
    "devices.cycles_per_sample": 5e6,
    "selection.weight_window": 2,
    "export.report": False,
}
NO_TRAINING = {"training.enabled": False}


def small(*layers):
    values = dict(SMALL)
    for layer in layers:
        values |= layer
    return scenarios.load("smoke", values | {"name": "small"})


def run(out, *layers, **options):
    return scenarios.run(small(*layers), out, **{"workers": 1} | options)


def contents(folder):
    """Every file, with the host's timings taken out of the manifests."""
    files = {}
    for path in filter(Path.is_file, folder.rglob("*")):
        content = path.read_bytes()
        if path.name == "manifest.json":
            content = json.loads(content) | {"host": None}
        files[path.relative_to(folder).as_posix()] = content
    return files


def python(code, *arguments, **options):
    """In a process of its own."""
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, **{"cwd": ROOT} | options)
