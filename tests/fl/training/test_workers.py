"""Worker processes: the same results, and a clean end however it comes."""

import os
import platform
import signal
import subprocess
import sys
from dataclasses import astuple
from pathlib import Path

import numpy as np
import psutil
import pytest

from fl.training.pool import LOOKAHEAD, Pool, started_early
from fl.training.records import Job
from fl.training.settings import TrainingSettings
from fl.training.trainer import Trainer
from netsim.errors import InputError, RunError
from tests.fl.training.small import own

ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(__file__).parents[3])}

UNGUARDED_SCRIPT = """
import sys
import numpy as np
from fl.data.dataset import DataSettings, load_dataset
from fl.training.trainer import Job, Trainer, TrainingSettings

dataset = load_dataset(DataSettings(name="synthetic", synthetic_samples=100))
try:
    with Trainer(dataset, TrainingSettings(model=sys.argv[1]), seed=0, workers=2) as trainer:
        list(trainer.train([Job(0, 0, np.arange(5), 1, trainer.initial_weights())]))
except KeyboardInterrupt:
    pass
"""

SCRIPT_WITH_PARTS = """
import os
import torch
from tests.fl.training.small import blobs, train, trainer_of

def net(features, classes):
    return torch.nn.Linear(features, classes)

def hinge(logits, labels):
    return torch.nn.functional.multi_margin_loss(logits, labels)

class Noisy:
    def train(self, model, batches, client):
        for inputs, labels in batches:
            client.loss(model(inputs + torch.randn_like(inputs)), labels).backward()
            model.weight.data -= client.rng.random() * model.weight.grad
        return {"pid": os.getpid()}

for workers in (1, 2):
    with trainer_of(blobs(5), 0, workers, model="__main__:net", loss=hinge, local=Noisy()) as t:
        update = train(t, 40)
        print(update.extra["pid"] == os.getpid(), update.weights.tobytes().hex())
"""


def workers_of(pid=None):
    return [c for c in psutil.Process(pid).children() if "fl.training.worker" in c.cmdline()]


@pytest.mark.parametrize("model", ["cnn", "lenet5", "Awkward"])
def test_results_do_not_depend_on_the_workers(dataset, model):
    settings = TrainingSettings(model=own(model) if model == "Awkward" else model)
    results = []
    for workers in (1, 2):
        with Trainer(dataset, settings, seed=3, workers=workers) as trainer:
            start = trainer.initial_weights()
            shares = [np.arange(size) * 5 for size in (250, 1, 33, 7, 64, 2, 90, 31)]
            jobs = [Job(k, 1, rows, 2, start * (1 + k % 2)) for k, rows in enumerate(shares)]
            updates = [astuple(update) for update in trainer.train(jobs)]
            evaluation = trainer.evaluate(start, np.arange(300))
            losses, tensors = trainer.losses(start, shares), trainer.tensors(start)
            results.append((start, updates, astuple(evaluation), losses, tensors))
    np.testing.assert_equal(*results)
    assert not workers_of()


def test_a_pool_takes_the_workers_that_were_started_early_and_the_rest_go(dataset):
    def started():  # Not `workers_of`: at first, a process has no command line to show.
        return set(psutil.Process().children()) - others

    others = set(psutil.Process().children())
    with started_early(3, "lenet5"):
        early = started()
        with Trainer(dataset, TrainingSettings(model="lenet5"), seed=0, workers=2) as trainer:
            assert len(started()) == 2
            assert started() < early
            loss = trainer.evaluate(trainer.initial_weights(), np.arange(9)).loss
            assert loss == pytest.approx(np.log(10), abs=0.2)
    with started_early(1, "mlp"):
        assert len(started()) == 1
    assert not started()


def test_parts_from_a_script_train_in_the_workers(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT_WITH_PARTS)
    printed = subprocess.check_output([sys.executable, tmp_path / "script.py"], env=ENVIRONMENT)
    here, there = (line.split() for line in printed.decode().splitlines())
    assert (here[0], there[0]) == ("True", "False")
    assert here[1] == there[1]


def test_a_worker_reads_nothing_from_stdin_and_stays_in_our_session():
    """A read of the pipe that stdin once was would block libraries on Windows as they load.

    Linux gives each session an equal share of the cores, however nice its processes are.
    """
    pool = Pool(int, size=1)
    try:
        [status], [session] = (pool.map(ask, [()]) for ask in (os.fstat, os.getsid))
    finally:
        pool.close()
    assert session == os.getsid(0)
    assert os.path.samestat(status, os.stat(os.devnull))  # noqa: PTH116


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it is glibc's setting")
def test_memory_is_reused_under_dasks_nanny():
    code = (
        "import resource, numpy, fl.training.machine as machine;"
        "machine.reuse_freed_memory();"
        "faults = lambda: resource.getrusage(resource.RUSAGE_SELF).ru_minflt;"
        "start = faults();"
        "[numpy.ones(3_000_000, 'u1').size for _ in range(50)];"
        "print(faults() - start)"
    )
    nanny = ENVIRONMENT | {"MALLOC_TRIM_THRESHOLD_": "65536"}
    pages = 3_000_000 / 4096
    assert int(subprocess.check_output([sys.executable, "-c", code], env=nanny)) < 2 * pages


def test_work_is_drawn_only_a_little_ahead():
    calls = iter([(number,) for number in range(100)])
    pool = Pool(int, size=2)
    results = pool.map(int.__add__, calls)
    assert [next(results), next(results)] == [0, 1]
    assert len(list(calls)) >= 98 - 2 * LOOKAHEAD
    pool.close()


def test_a_bug_shows_its_line_and_a_death_is_a_run_error(dataset):
    with Trainer(dataset, TrainingSettings(model=own("Faulty")), seed=0, workers=2) as trainer:
        start = trainer.initial_weights()
        with pytest.raises(InputError, match=r"training\.model.*of the user's.*own_models\.py"):
            list(trainer.train([Job(0, 0, np.arange(3), 1, start)]))
        with pytest.raises(RunError, match=r"worker died \(signal 9\)"):
            list(trainer.train([Job(0, 0, np.arange(size), 1, start) for size in (2, 4, 2, 2)]))
    assert not workers_of()


def test_a_mistake_found_by_a_worker_is_an_input_error(dataset):
    with pytest.raises(InputError, match=r"training\.model: cannot load absent\.py"):
        Trainer(dataset, TrainingSettings(model="absent.py:net"), seed=0, workers=2)
    assert not workers_of()


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL], ids=["Ctrl-C", "kill -9"])
def test_busy_workers_end_quietly_with_their_parent(tmp_path, ending):
    (tmp_path / "script.py").write_text(UNGUARDED_SCRIPT)
    with subprocess.Popen(
        [sys.executable, tmp_path / "script.py", own("Faulty")],
        env=ENVIRONMENT | {"HAPSFL_DATA": str(tmp_path)},
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # if ours is ignored
    ) as script:
        assert script.stderr.readline() == b"busy\n"
        assert len(workers_of(script.pid)) == 2
        os.killpg(script.pid, ending)
        # The workers share this pipe, so it closes only when all of them have gone.
        assert script.communicate(timeout=30) == (None, b"")


def test_settings_the_default_layout_and_its_training_need_no_torch():
    code = (
        "import sys, fl.training.trainer, fl.training.models as models;"
        "from fl.data.catalog import DataSettings, nominal;"
        "models.model_layout('cnn', nominal(DataSettings()));"
        "models.extra_bits(models.TrainingSettings(), nominal(DataSettings()), {});"
        "from tests.fl.training.small import data_of, np, train, trainer_of;"
        "trainer = trainer_of(data_of(np.ones((4, 32, 32, 3), 'u1'), [0, 1, 0, 1]));"
        "trainer.tensors(train(trainer, 4).weights);"
        "sys.exit('torch' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], env=ENVIRONMENT, check=True)
