import runpy
from pathlib import Path

import numpy as np
import pytest

from netsim import InputError, Network
from netsim.records import Packets
from netsim.world.channel.models import Rician, Tr38811
from tests.scenarios import small
from tests.worlds import STEADY, attempts, constant_load, world

EXAMPLE = Path(__file__).parents[3] / "examples" / "channel.py"
#: The SNR that a gain of 0 dB would give.
BUDGET_DB = 23 + 23 - 4 - (-173.976 + 5 + 53.979)
FEW = STEADY | {"users.count": 4}


class Flat:
    def __init__(self, db=-130.0):
        self.db = db

    def gain_db(self, users, time_s):
        assert users.ndim == 1
        assert users.shape == time_s.shape
        return np.full(users.size, self.db)


class Jumping:
    """From the eighth second on, it is far stronger than anything seen before."""

    def gain_db(self, users, time_s):
        return np.where(time_s < 8, -140.0, -40.0)


class Overconfident(Jumping):
    steady = True

    def mean_gain_db(self, users, time_s):
        return np.full(users.size, -140.0)

    def fading(self, users, time_s):
        return np.where(time_s < 8, 1.0, 1e10)

    def peak_fading(self):
        return 1.0


class Bare:
    """The built-in model, with nothing but its gain."""

    def start(self, scene):
        self.inner = Rician()
        self.inner.start(scene)

    def gain_db(self, users, time_s):
        return self.inner.gain_db(users, time_s)


def test_a_gain_becomes_an_snr_through_the_link_budget():
    flat = world(FEW, {"channel.model": Flat, "channel.options.db": -131.0})
    seen = Network(flat).observe()
    assert seen.snr_db == pytest.approx(BUDGET_DB - 131, abs=0.01)
    rate_bps = 250e3 * np.log2(1 + 10 ** (seen.snr_db[0] / 10))
    assert seen.downlink_bps == pytest.approx(4 * rate_bps)
    assert attempts(flat, [0])[0].upload_s == pytest.approx(1.2e6 / rate_bps, rel=1e-3)


@pytest.mark.parametrize("model", [Jumping, Overconfident])
def test_packets_are_poisson_at_the_right_rate_whatever_peak_was_assumed(model):
    values = {"users.count": 100, "channel.model": model, "traffic.size_sigma": 0.0}
    jumping = world(STEADY, constant_load(0.05), values)
    packets = Packets.joined(list(jumping.traffic.packets(2)))
    counts, _, _ = np.histogram2d(packets.user, packets.time_s, [np.arange(101), 16])
    expected = 0.05 * 250e3 * np.log2(10 ** ((BUDGET_DB - 40) / 10)) / 8000 / 4
    assert counts.mean() == pytest.approx(expected, rel=0.02)
    assert counts.var() == pytest.approx(expected, rel=0.1)


def test_a_bare_gain_gives_what_the_built_in_does():
    fast = {"users.count": 40, "channel.speed_m_s": 20.0, "channel.extra_loss_db": 7.0}
    built_in, bare = world(fast), world(fast, {"channel.model": Bare()})
    users, times_s = np.arange(40), np.linspace(0, 9, 40)
    assert bare.channel.snr(users, times_s) == pytest.approx(built_in.channel.snr(users, times_s))
    assert bare.channel.mean_snr_db == pytest.approx(built_in.channel.mean_snr_db, abs=1)
    ours, theirs = (Packets.joined(list(w.traffic.packets(1))) for w in (built_in, bare))
    assert theirs.lost.size == pytest.approx(ours.lost.size, rel=0.04)
    assert theirs.lost.mean() == pytest.approx(ours.lost.mean(), rel=0.15)


@pytest.mark.parametrize("mobility", ["static", "waypoint"])
def test_the_built_ins_work_as_anybodys_class(mobility):
    values = {"users.count": 20, "traffic.window_s": 2.0, "mobility.model": mobility}
    named, own = (Network(world(values, {"channel.model": m})) for m in ("tr38811", Tr38811))
    assert own.observe().uplink_bps.tolist() == named.observe().uplink_bps.tolist()
    assert own.observe().volume.tolist() == named.observe().volume.tolist()


class Shadowed(Rician):
    def gain_db(self, users, time_s):
        return super().gain_db(users, time_s) - 10


class Understated(Rician):
    def peak_fading(self):
        return 1.0


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Flat(125.0), r"gains of about \+125 dB"),
        (Flat(-2.5), "or the fading alone"),
        (Flat(np.nan), "gave nan from gain_db"),
        (lambda users, time_s: -120.0, "one value for each pair"),
        (lambda users, time_s: users * 1j, "gave no numbers"),
        (lambda users, time_s: np.random.default_rng().normal(-120, 3, users.size), "asked again"),
        (lambda users, time_s: {}["mine"], r"KeyError: 'mine' \(.*test_own_channel.py, line"),
        (Shadowed, "is not mean_gain_db"),
        (Understated, "above its peak_fading"),
        (dict, r"has no gain_db\(users, time_s\)"),
    ],
)
def test_a_faulty_model_is_refused_at_once(model, message):
    with pytest.raises(InputError, match=f"channel.model: .*{message}"):
        world(FEW, {"channel.model": model})


def test_several_platforms_need_a_model_that_can_tell_them_apart():
    with pytest.raises(InputError, match=r"needs a start\(scene\)"):
        world(FEW, {"channel.model": Flat, "platforms.count": 2})


def test_no_gain_at_all_is_a_dead_link_and_no_crash():
    def some_dead(users, time_s):
        return np.where(users == 0, -np.inf, -125.0)

    done = attempts(world(FEW, {"channel.model": some_dead}), [0, 0], deadline_s=1.0)
    assert [attempt.delivered for attempt in done] == [False, True]


def test_the_example_runs_and_blockage_makes_clients_drop(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLE), run_name="__main__")
    clear, blocked = (int(line.split()[-2][:-1]) for line in capsys.readouterr().out.splitlines())
    assert blocked > clear + 20


def test_the_example_by_file_and_as_an_object_give_the_same_tables(tmp_path):
    named = {"channel.model": f"{EXAMPLE}:Blockage", "channel.options.share": 0.5}
    made = {"channel.model": runpy.run_path(str(EXAMPLE))["Blockage"](share=0.5)}
    first, second = (
        small.run(tmp_path / name, small.NO_TRAINING, values)
        for name, values in [("named", named), ("made", made)]
    )
    assert first.clients.equals(second.clients)
    assert first.clients.packets_lost.sum() > 0
