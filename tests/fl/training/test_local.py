"""Local training as a part."""

from dataclasses import astuple
from pathlib import Path

import numpy as np
import pytest
import torch

from fl.training.local.fedprox import FedProx
from fl.training.models import extra_bits
from fl.training.records import Job
from fl.training.settings import TrainingSettings
from netsim.errors import InputError
from scenarios.results import checkpoint
from tests.fl.training.small import blobs, data_of, own, train, trainer_of
from tests.scenarios.small import contents, run

EXAMPLE = Path(__file__).parents[3] / "examples" / "local_training.py"


@pytest.mark.parametrize("model", ["cnn", "linear"])
def test_fedprox_as_anyones_part_is_the_fast_path(dataset, model):
    fast, plain = (
        train(trainer_of(dataset, model=model, local=local, proximal=20.0), 70, epochs=2)
        for local in ("fedprox", FedProx())
    )
    np.testing.assert_allclose(plain.weights, fast.weights, atol=1e-6)
    assert plain.steps == fast.steps == 6


def test_what_a_part_is_told(dataset):
    class Spy:
        def __init__(self, stop):
            self.stop, self.calls = stop, 0

        def train(self, model, batches, client):
            self.calls += 1
            torch.nn.utils.parameters_to_vector(model.parameters())  # fails on channels-last
            shapes = [
                (*x.shape, *y.shape) for _, (x, y) in zip(range(self.stop), batches, strict=False)
            ]
            client.broadcast["news"] += 1
            facts = client.user, client.round, client.epochs, client.samples, client.steps
            return {
                "facts": np.int32([*facts, model.training, self.calls]),
                "shapes": shapes,
                **client.broadcast,
            }

    trainer, news = trainer_of(dataset, local=Spy, options={"stop": 3}), np.zeros(1)
    for _ in range(2):
        update = train(trainer, 40, epochs=2, user=4, round=9, broadcast={"news": news})
        assert update.extra["facts"].tolist() == [4, 9, 2, 40, 4, 1, 1]
        assert update.extra["shapes"].tolist() == [[n, 3, 32, 32, n] for n in (32, 8, 32)]
        assert (update.steps, update.extra["news"], news) == (3, 1, 0)


def test_the_example_is_one_adamw_over_two_rounds_and_a_checkpoint(tmp_path):
    data = blobs(5, samples=20)
    keys = {"local": f"{EXAMPLE}:AdamW", "options": {"weight_decay": 0.5}, "learning_rate": 0.1}
    trainer = trainer_of(data, model="linear", **keys)
    first = train(trainer, 20, epochs=2)
    checkpoint.save(tmp_path / "saved", first.state)
    job = Job(0, 1, np.arange(20), 2, first.weights, checkpoint.load(tmp_path / "saved"))
    second, again = trainer.train([job, job])
    np.testing.assert_equal(astuple(again), astuple(second))

    model = torch.nn.Linear(5, 3)
    torch.nn.utils.vector_to_parameters(torch.tensor(trainer.initial_weights()), model.parameters())
    optimiser = torch.optim.AdamW(model.parameters(), 0.1, weight_decay=0.5)
    x, y = torch.tensor(data.train_inputs).float(), torch.tensor(data.train_targets)
    for _ in range(4):
        optimiser.zero_grad()
        torch.nn.functional.cross_entropy(model(x), y).backward()
        optimiser.step()
    expected = torch.nn.utils.parameters_to_vector(model.parameters()).tolist()
    assert second.weights == pytest.approx(expected, abs=1e-5)


def test_scaffold_by_hand():
    """A bias y with the loss (y - 2)^2, from x = 0, with eta = 0.1, K = 2 and c = 1."""
    keys = {"model": own("Line"), "local": "scaffold", "learning_rate": 0.1, "momentum": 0.0}
    trainer = trainer_of(data_of([[0.0], [0.0]], [1.5, 2.5]), **keys)
    c = {"weight": np.zeros((1, 1), np.float32), "bias": np.ones(1, np.float32)}
    assert trainer.extra_bits(c) == 32 * trainer.layout.trainable

    # c_i = 0. y = 0.1 (4 - 1) = 0.3, then 0.3 + 0.1 (3.4 - 1) = 0.54. c_i = -1 - 0.54 / 0.2.
    first = train(trainer, 2, epochs=2, broadcast=c)
    assert (first.weights[1], *first.extra["bias"]) == pytest.approx((0.54, -3.7))
    # c - c_i = 4.7. y = -0.07, then -0.07 + 0.1 (4.14 - 4.7) = -0.126. c_i moves by -1 + 0.63.
    second = train(trainer, 2, epochs=2, broadcast=c, state=first.state)
    assert (second.weights[1], *second.extra["bias"]) == pytest.approx((-0.126, -0.37), abs=1e-6)
    with pytest.raises(InputError, match=r'server\.aggregator = "scaffold"'):
        trainer.extra_bits({})


def test_a_client_leaves_nothing_behind_in_the_model():
    def untidy(model, batches, client):
        """Leaves a hook and gradients, changes a frozen layer, freezes another, and stops early."""
        inputs, targets = next(batches)
        model.register_forward_hook(lambda layer, inputs, logits: 2 * logits)
        client.loss(model(inputs), targets).backward()
        model[2].weight.data -= model[2].weight.grad
        model[0][1].weight.data += 1
        model[2].requires_grad_(False).eval()

    trainer = trainer_of(blobs(5), model=own("frozen_body"), send="trainable", local=untidy)
    np.testing.assert_equal(astuple(train(trainer, 9)), astuple(train(trainer, 9)))


def test_extra_arrays_are_sized_before_the_round():
    class Growing:
        def train(self, model, batches, client):
            return {"notes": torch.zeros(1 + client.round, dtype=torch.float16)}

    class Declared(Growing):
        extra_bits = 32

    data = blobs(5)
    trainer = trainer_of(data, model="linear", local=Growing)
    settings = TrainingSettings(model="linear", local=Growing)
    assert trainer.extra_bits({}) == extra_bits(settings, data.shape, {}) == 16
    with pytest.raises(InputError, match="returned 32 bits, but uploads were timed for 16"):
        train(trainer, 5, round=1)
    trainer = trainer_of(data, model="linear", local=Declared)
    assert trainer.extra_bits({}) == 32
    assert train(trainer, 5, round=1).extra["notes"].size == 2


@pytest.mark.parametrize(
    ("local", "complaint"),
    [
        (dict, r"no train\(model, batches, client\)"),
        (lambda model, batches, client: model, "Change the model in place"),
        (lambda model, batches, client: {"note": "text"}, "not an array"),
        (lambda model, batches, client: client.state.update(m=model), r"state\['m'\] is a Seq"),
        (lambda model, batches, client: 1 / 0, r"ZeroDivisionError.*test_local\.py, line \d+"),
    ],
    ids=["no method", "the model", "text", "state", "bug"],
)
def test_faults_show_before_the_first_round(local, complaint):
    with pytest.raises(InputError, match=rf"^training\.local: .*{complaint}"):
        trainer_of(blobs(5), model="linear", local=local).extra_bits({})


def test_likely_mistakes_are_warned_of(caplog):
    class Forgetful:
        def __init__(self):
            self.seen, self.rate = {}, 0.1

        def train(self, model, batches, client):
            self.seen[client.user] = True
            self.optimiser = torch.optim.SGD(model.parameters(), self.rate)

    trainer_of(blobs(5), model="linear", local=Forgetful).extra_bits({})
    trainer_of(blobs(5), model="linear", local=f"{EXAMPLE}:AdamW").extra_bits({})
    assert [message.split()[2:4] for message in caplog.messages] == [
        ["changes", "self.seen,"],
        ["changes", "self.optimiser,"],
        ["left", "the"],
    ]


def test_a_run_of_the_example_learns_and_survives_an_interruption(tmp_path):
    keys = {"training.local": f"{EXAMPLE}:AdamW", "training.model": "mlp", "round.deadline_s": 60}
    keys |= {"selection.participation": 0.8, "training.epochs": 1}

    def stop(task, done, total):
        if (task, done) == ("Rounds", 2):
            raise KeyboardInterrupt

    whole = run(tmp_path / "whole", keys)
    assert whole.rounds.test_loss.iloc[-1] < whole.rounds.test_loss.iloc[0]
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path / "stopped", keys, progress=stop)
    run(tmp_path / "stopped", keys)
    assert contents(tmp_path / "stopped") == contents(tmp_path / "whole")


@pytest.mark.parametrize("loops", [1, 2])
def test_batches_have_a_length_and_a_second_loop_is_warned_of(loops, caplog):
    def count(model, batches, client):
        passes = range(min(loops, client.epochs))
        return {"batches": [len(batches), sum(1 for _ in passes for _ in batches)]}

    trainer = trainer_of(blobs(5), model="linear", local=count)
    trainer.extra_bits({})
    assert ("a second time" in caplog.text) == (loops == 2)
    assert train(trainer, 40, epochs=3).extra["batches"].tolist() == [6, 6]


def test_a_start_that_is_never_called_is_warned_of(caplog):
    class Started(FedProx):
        def start(self, setup):
            raise AssertionError

    trainer_of(blobs(5), model="linear", local=Started).extra_bits({})
    assert "Started has start(), which is never called" in caplog.text
