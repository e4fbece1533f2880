import copy
import textwrap
from pathlib import Path

import numpy as np
import pytest

from fl.selection.custom import Custom
from fl.selection.registry import SelectionSettings, needs_losses
from netsim import InputError
from tests.fl.selection.views import view
from tests.fl.toys import ROUGH, about, engine, length_s

EXAMPLE = f"{Path(__file__).parents[3] / 'examples' / 'policy.py'}:Patient"


@pytest.fixture
def own(tmp_path):
    """The reference to a class with this body, which begins on line 4 of its file."""

    def write(*lines):
        body = textwrap.indent("\n".join(lines), "    ")
        path = tmp_path / "mine.py"
        path.write_text(f"import numpy as np\nfrom fl import Choice\nclass Mine:\n{body}\n")
        return f"{path}:Mine"

    return write


def select(reference):
    return Custom(reference, {}).select(view(4, 2, eligible=[True, True, True, False]))


def test_the_example_rests_a_dropout_and_survives_a_checkpoint():
    values = {"selection.policy": EXAMPLE, "selection.options.rest": 2, "round.deadline_s": 0.01}
    values["selection.participation"] = 0.25
    first, second = (engine([100] * 4, values, network=ROUGH) for _ in range(2))
    records = [first.step()]
    second.restore(copy.deepcopy(first.state()))
    records += [second.step() for _ in range(3)]
    ranking = np.argsort(-records[0].view.traffic_score)
    assert [record.selected.tolist() for record in records] == [[ranking[i]] for i in (0, 1, 2, 0)]


@pytest.mark.parametrize(
    ("answer", "users"),
    [
        ("[2, 0]", [2, 0]),
        ("{2, 0}", [0, 2]),
        ("range(3)", [0, 1, 2]),
        ("(u for u in view.users[:2])", [0, 1]),
        ("np.array([1], np.uint8)", [1]),
        ("[]", []),
        ("Choice([1], scores=[0, 1, 0, 0])", [1]),
    ],
)
def test_good_answers(own, answer, users):
    assert select(own(f"def select(self, view): return {answer}")).users.tolist() == users


@pytest.mark.parametrize(
    ("answer", "complaint"),
    [
        ("[1, 1]", "a duplicate: user 1"),
        ("[0, 4]", "the unknown user 4; users run from 0 to 3"),
        ("[-1]", "the unknown user -1"),
        ("[3]", "user 3, who is offline or busy"),
        ("[0.0, 1.0]", "whole user numbers"),
        ("view.eligible", "whole user numbers"),
        ("[[0, 1]]", "whole user numbers"),
        ("None", "None, which is no list of users"),
        ("2", "2, which is no list of users"),
        ("dict(enumerate(view.traffic_score[:3]))", "whole user numbers"),
        ("Choice([0], scores=[1])", "scores that are not 4 numbers"),
        ("1 / 0", r"failed in select\(\): ZeroDivisionError.*mine.py, line 4"),
        ("exit(3)", "SystemExit"),
    ],
)
def test_bad_answers(own, answer, complaint):
    with pytest.raises(InputError, match=f"^selection.policy: Mine .*{complaint}"):
        select(own(f"def select(self, view): return {answer}"))


@pytest.mark.parametrize(
    ("body", "complaint"),
    [
        (["pass"], r"has no select\(view\)"),
        (["def __init__(self, needed): pass"], "selection.options.*needed"),
        (["def select(self, view): view.samples[0] = 1"], "read-only"),
        (["def select(self, view): view.count = 1"], "cannot assign"),
        (["def select(self, view): return view.best([1, 2])"], "a score for each of the 4 users"),
        (["def select(self, view): return []", "def learn(self, f): f.oops"], r"learn\(\).*line 5"),
    ],
)
def test_bad_classes(own, body, complaint):
    with pytest.raises(InputError, match=complaint):
        engine([100] * 4, {"selection.policy": own(*body)}).step()


def test_static_and_class_methods_work(own):
    reference = own(
        "@staticmethod",
        "def select(view): return [1]",
        "@classmethod",
        "def learn(cls, feedback): pass",
    )
    assert engine([100] * 2, {"selection.policy": reference}).step().selected.tolist() == [1]


def test_a_policy_that_unlocks_its_view_changes_nothing_else(own):
    reference = own(
        "def select(self, view):",
        "    for values in view.samples, view.sample_s, view.learning_score:",
        "        values.flags.writeable = True",
        "        values[:] = 0",
        "    return [0]",
    )
    haps = engine([100], {"selection.policy": reference})
    assert length_s(haps.step()) == about(0.3)
    assert haps.selector.learning_score.tolist() == [0.5625]


PROBING = ["def candidates(self, view): return [0]", "def select(self, view): return [0, 1]"]


def test_a_user_who_was_not_probed_must_still_download(own):
    record = engine([300, 300], {"selection.policy": own(*PROBING)}).step()
    assert length_s(record) == about((0.1 + 0.1) + (0.1 + 0.3 + 0.1))


def test_a_probe_does_not_go_with_fedbuff(own):
    values = {"selection.policy": own(*PROBING), "round.mode": "async", "round.buffer": 1}
    with pytest.raises(InputError, match="probes users"):
        engine([100, 100], values).step()


@pytest.mark.parametrize(
    ("body", "needed"),
    [(PROBING[1:], False), ([*PROBING[1:], "needs_losses = True"], True), (PROBING, True)],
)
def test_whether_it_needs_training(own, body, needed):
    assert needs_losses(SelectionSettings(policy=own(*body))) == needed
