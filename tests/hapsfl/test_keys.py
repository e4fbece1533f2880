"""`hapsfl keys`."""

from hapsfl.cli.keys import described
from scenarios import Scenario


def test_it_prints_the_keys_that_have_a_word(hapsfl):
    result = hapsfl("keys", "Round.Mode")
    assert result.out.splitlines()[0] == "round.mode = sync  (sync, async)"
    assert "FedBuff" in result.out
    assert "link.trace = unset  (a file)" in hapsfl("keys", "link").out


def test_a_word_in_no_key_is_an_error(hapsfl):
    result = hapsfl("keys", "weight_decay")
    assert (result.status, result.out) == (2, "")
    assert "'weight_decay'" in result.err


def test_every_key_is_there_with_a_meaning():
    assert {key.name for key in described() if key.meaning} >= set(Scenario().values())
