"""An aggregator of the user's own in the round engine."""

import copy
import weakref

import numpy as np
import pytest

from fl import Mean
from fl.federation import Federation
from fl.training.records import Update
from netsim import InputError
from tests.fl.toys import ROUGH, Halver, engine, outcomes, settings, weight

ASYNC = {"round.mode": "async", "round.buffer": 2, "selection.participation": 0.5}


def by_size(model, updates):
    total = sum(update.samples for update in updates)
    return {k: sum(u.samples * u.weights[k] for u in updates) / total for k in model}


class Recorder:
    def __init__(self):
        self.seen = []

    def aggregate(self, model, updates):
        self.seen.append([(u.user, u.samples, u.epochs, u.staleness) for u in updates])
        model["w"] += 1
        return model


def part(haps):
    return haps.learning.server.platforms[0].aggregator.part.target


@pytest.mark.parametrize(
    "values",
    [{}, ASYNC, {"server.optimiser": "fedadam", "compression.method": "top_k"}],
    ids=str,
)
def test_the_plainest_weighted_mean_is_ours_under_every_mechanism(values):
    ours, own = (
        engine([100, 200, 900] * 3, values | {"server.aggregator": rule}, network=ROUGH)
        for rule in ("mean", by_size)
    )
    for _ in range(5):
        assert outcomes(own.step()) == outcomes(ours.step())
    assert own.learning.server.weights == pytest.approx(ours.learning.server.weights, rel=1e-5)


def test_it_is_shown_only_what_arrived_and_may_change_its_model_in_place():
    values = {"server.aggregator": Recorder, "round.deadline_s": 1.0, "training.epochs": 2}
    haps = engine([300, 100, 100, 900], values, trainer=Halver(diverging=[2]))
    for users in ([3, 2, 1, 0], [2, 3], [1]):
        haps.step(users)
    assert part(haps).seen == [[(0, 300, 2, 0), (1, 100, 2, 0)], [(1, 100, 2, 0)]]
    assert weight(haps) == 2


@pytest.mark.parametrize(
    ("aggregate", "complaint"),
    [
        (lambda model, updates: None, "gave None; expected the next model"),
        (lambda model, updates: {}, "'w' is missing"),
        (lambda model, updates: model | {"v": 1}, "no tensor 'v'"),
        (lambda model, updates: {"w": np.zeros(3)}, r"'w' has the shape \(3,\), not \(50,\)"),
        (lambda model, updates: {"w": model["w"] + np.nan}, "'w' holds a NaN"),
        (lambda model, updates: updates[0].extra["c"], r"KeyError: 'c'.*updates\[0\].extra"),
        (lambda updates: None, r"cannot be called as aggregate\(model, updates\)"),
    ],
)
def test_its_faults_are_named(aggregate, complaint):
    with pytest.raises(InputError, match=f"^server.aggregator: function .*{complaint}"):
        engine([100], {"server.aggregator": aggregate}).step()


def test_a_streaming_aggregator_holds_one_update_at_a_time():
    class Watching(Mean):
        def aggregate(self, model, updates):
            return super().aggregate(model, self.watched(updates))

        def watched(self, updates):
            seen, self.most = [], 0
            for update in updates:
                seen.append(weakref.ref(update))
                self.most = max(self.most, sum(each() is not None for each in seen))
                yield update

    haps = engine([100] * 12, {"server.aggregator": Watching})
    haps.step()
    assert part(haps).most <= 3


class Streaming:
    streaming = True

    def __init__(self, passes):
        self.passes = passes

    def aggregate(self, model, updates):
        for _ in range(self.passes):
            list(updates)
        return model


def test_a_stream_is_drained_if_unread_and_refused_if_read_twice():
    record = engine([100] * 3, {"server.aggregator": Streaming(0)}).step()
    assert [c.loss_before for c in record.contributions] == [8**2, 16**2, 24**2]
    with pytest.raises(InputError, match="can be read only once"):
        engine([100] * 3, {"server.aggregator": Streaming(2)}).step()


def test_a_crash_in_training_is_not_blamed_on_the_aggregator_that_was_reading():
    class Crashing(Halver):
        def train(self, jobs):
            yield from super().train(jobs[:1])
            raise MemoryError

    with pytest.raises(MemoryError):
        engine([100] * 2, {"server.aggregator": Streaming(1)}, trainer=Crashing()).step()


class Announcer(Mean):
    def __init__(self, growing=False):
        self.growing, self.rounds = growing, 0

    def broadcast(self, model):
        return {"rounds": np.full(1 + self.growing * self.rounds, self.rounds, np.int16)}

    def aggregate(self, model, updates):
        self.rounds += 1
        return super().aggregate(model, updates)


class Counting(Halver):
    def train(self, jobs):
        for job, update in zip(jobs, super().train(jobs), strict=True):
            yield Update(**vars(update) | {"state": {"times": job.state.get("times", 0) + 1}})


def test_a_stale_client_has_the_broadcast_of_its_round():
    trainer, values = Halver(), {"round.mode": "async", "round.buffer": 1}
    haps = engine([100, 500], values | {"server.aggregator": Announcer}, trainer=trainer)
    for _ in range(3):
        haps.step()
    seen = [(job.user, job.broadcast["rounds"][0]) for job in trainer.jobs]
    assert seen == [(0, 0), (0, 1), (1, 0)]


def test_a_broadcast_is_paid_for_and_may_not_grow():
    def bits(**more):
        chosen = settings({"server.aggregator": Announcer, **more})
        federation = Federation(chosen, None, users=10, seed=0)
        return federation.download_bits, federation.upload_bits

    whole = 32 * 30_506
    assert bits() == (whole + 16, whole)
    assert bits(**{"round.payload_bits": 10 * whole}) == (10 * whole + 160, 10 * whole)
    haps = engine([100], {"server.aggregator": Announcer(growing=True)})
    haps.step()
    with pytest.raises(InputError, match="broadcast of 32 bits, but 16 before round 0"):
        haps.step()


def test_a_clients_state_moves_only_when_its_update_counts():
    haps = engine([100, 100, 900], {"round.deadline_s": 0.5}, trainer=Counting(diverging=[1]))
    for _ in range(3):
        haps.step()
    assert haps.learning.client_states == {0: {"times": 3}}


def test_the_state_of_the_first_release_is_read():
    values = ASYNC | {"compression.method": "top_k", "server.optimiser": "fedavgm"}
    first, second = (engine([100, 200, 900] * 3, values) for _ in range(2))
    for _ in range(3):
        first.step()
    state = copy.deepcopy(first.state())
    old = state["learning"]
    del old["client_states"], old["server"]["aggregator"]
    old["codec"] = {"held_back": old["codec"]["held_back"]}
    old["issued"] = {r: (sent[0][0], count) for r, (sent, count) in old["issued"].items()}
    second.restore(state)
    for _ in range(3):
        first.step(), second.step()
    assert old["issued"]
    assert np.array_equal(first.learning.server.weights, second.learning.server.weights)


@pytest.mark.parametrize(
    "values",
    [
        {"server.aggregator": "scaffold"},
        {"training.local": "scaffold", "server.aggregator": "fednova"},
        {"server.aggregator": "median", "compression.method": "top_k"},
        {"server.merge": "mifa"},
    ],
    ids=str,
)
def test_pairs_that_cannot_work_are_refused(values):
    with pytest.raises(InputError, match="does not go with"):
        settings(values)
