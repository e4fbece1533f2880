"""A part by name, by file and as an object: made, blamed and saved."""

import functools
import threading
from collections import deque
from pathlib import Path
from typing import Annotated

import numpy as np
import pytest
from pydantic import ValidationError

from netsim.errors import InputError, RunError
from netsim.parts import Named, Part, PartError, is_object, label, references
from netsim.settings import Settings


class Table(Settings):
    tool: Annotated[str | None, Named("hammer", "saw")] = None


class Counter:
    def __init__(self, step=1):
        self.step, self.total, self.seen = step, 0, deque()

    def use(self, times):
        self.total += self.step * times
        self.seen.append(times)
        return self.total


def made(value, options=None):
    built_in = {"hammer": Counter, "saw": "tests.netsim.parts.test_parts:Counter"}
    return Part("shed.tool", value, options, methods=["use(times)"], built_in=built_in)


def scaled(times, step=1):
    return step * times


@pytest.mark.parametrize(
    ("value", "options"),
    [
        ("hammer", {"step": 3}),
        ("saw", {"step": 3}),
        (f"{__file__}:Counter", {"step": 3}),
        (Counter, {"step": 3}),
        (Counter(3), None),
        (lambda: Counter(3), None),
        (scaled, {"step": 3}),
        (functools.partial(scaled, step=3), None),
        (functools.partial(Counter, 3), None),
    ],
)
def test_every_way_to_name_a_part(value, options):
    assert made(Table(tool=value).tool, options).call("use", 2) == 6


def test_an_object_is_taken_as_it_is_given_and_never_changed():
    mine = Counter()
    table = Table(tool=mine)
    mine.step = 100
    assert [made(table.tool).call("use", 2) for _ in range(2)] == [2, 2]
    assert (mine.total, len(mine.seen)) == (0, 0)


def test_the_text_of_an_object_follows_its_content():
    one, same, other = (Table(tool=Counter(step)).tool for step in (1, 1, 2))
    assert one == same != other
    assert is_object(one)
    assert label(one) == "Counter"
    again = Table.model_validate_json(Table(tool=one).model_dump_json())
    assert references(again) == {"tool": one}
    assert made(again.tool).call("use", 5) == 5


def test_names_are_forgiving_and_mistakes_are_not():
    assert (Table(tool=" SAW ").tool, Table(tool="None").tool) == ("saw", None)
    assert references(Table(tool="saw")) == {}
    with pytest.raises(ValidationError, match="did you mean 'hammer'"):
        Table(tool="hamer")
    with pytest.raises(ValidationError, match="valid string"):
        Table(tool=3)


@pytest.mark.parametrize(
    ("value", "options", "complaint"),
    [
        (Path, None, r"Path has no use\(times\) method"),
        (Counter, {"stride": 1}, "could not be made with shed.options.*stride"),
        (Counter(), {"step": 1}, "is already made"),
        (Counter(threading.Lock()), None, "cannot be copied"),
        ("object-0123456789ab:Gone", None, "Gone was given as a Python object"),
    ],
)
def test_what_is_refused_before_the_first_call(value, options, complaint):
    with pytest.raises(InputError, match=complaint):
        made(value, options)


def test_a_fault_shows_the_users_line_and_not_a_librarys():
    def use(times):
        return np.stack([np.zeros(times), np.zeros(1)])

    with pytest.raises(PartError, match=r"^shed.tool: use failed in use\(\).*: return np.stack"):
        made(use).call("use", 2)


@pytest.mark.parametrize("error", [PartError("another part's"), RunError("a worker died")])
def test_a_part_is_not_blamed_for_what_passes_through_it(error):
    def use(times):
        raise error

    with pytest.raises(type(error), match=f"^{error}$"):
        made(use).call("use", 1)


def test_state_leaves_out_what_cannot_be_saved_until_it_changes():
    mine = Counter()
    mine.folder = Path("weights")
    first, second = made(mine), made(mine)
    first.call("use", 4)
    second.restore(first.state())
    assert (second.call("use", 1), second.target.folder) == (5, Path("weights"))
    first.target.folder = Path("elsewhere")
    with pytest.raises(PartError, match=r"shed\.tool: a checkpoint cannot hold folder, .*Path"):
        first.state()


@pytest.mark.parametrize(
    ("state", "warnings"), [({"total": 3}, 0), ({"sum": 3}, 1), ({"seen": []}, 1), ([3], 1)]
)
def test_a_state_that_nothing_takes_back_is_warned_of_once(state, warnings, caplog):
    part = made(type("Forgetful", (Counter,), {"state": lambda self: state}))
    assert part.state() == part.state() == state
    assert caplog.text.count("Forgetful has no restore(state)") == warnings


def test_a_fault_that_quotes_its_data_stays_short_and_keeps_the_line():
    with pytest.raises(PartError, match=r"test_parts\.py, line") as caught:
        made(lambda times: float("x" * times)).call("use", 100_000)
    assert len(str(caught.value)) < 1500
