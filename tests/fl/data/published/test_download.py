"""One file from two sources on loopback, which stall, cut, and ignore Range."""

import hashlib

import numpy as np
import pytest

from fl.data.published import download

BODY = np.random.default_rng(0).bytes(1000)


@pytest.fixture
def fetch(server, tmp_path):
    server.files = {"a": BODY, "b": BODY}

    def fetch(sources="a", progress=lambda *_: None, **faults):
        server.faults, server.requests = faults, []
        urls, md5 = [server.url + name for name in sources], hashlib.md5(BODY).hexdigest()
        download.download(urls, tmp_path / "file", md5, progress)
        assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == {"file": BODY}
        return server.requests

    return fetch


@pytest.mark.parametrize(
    ("faults", "starts"),
    [
        (["cut 300"], [None, 300]),
        (["cut 100"] * 9, [None, *range(100, 1000, 100)]),  # each gain renews the attempts
        (["busy", "busy"], [None, None, None]),
        (["cut 300", "whole"], [None, 300]),
        (["cut 300", "whole, cut 100", "whole, cut 500"], [None, 300, 300, 500]),
        (["cut 300", "early"], [None, 300]),
        (["no length, cut 300"], [None, 300]),
    ],
)
def test_it_resumes_where_it_broke_off(fetch, faults, starts):
    assert [start for _, start in fetch(a=list(faults))] == starts


def test_a_stall_is_resumed(fetch, monkeypatch):
    monkeypatch.setattr(download, "TIMEOUT_S", 0.5)
    assert fetch(a=["stall after 400"])[:2] == [("a", None), ("a", 400)]


@pytest.mark.parametrize("fault", ["missing", "web page", "late"])
def test_the_second_source_adds_to_the_first(fetch, tmp_path, fault, caplog):
    (tmp_path / "file.part").write_bytes(BODY[:250])
    assert fetch("ab", a=[fault]) == [("a", 250), ("b", 250)]
    assert "Going on with" in caplog.text


def test_what_came_is_kept_for_the_next_run(fetch, server):
    with pytest.raises(OSError, match=r"503.*; 600 bytes are kept"):
        fetch(a=["cut 600"] + ["busy"] * 9)
    assert len(server.requests) == 4
    reports = []
    assert fetch(progress=lambda *report: reports.append(report)) == [("a", 600)]
    assert reports[-1] == ("Downloading file", 1000, 1000)


@pytest.mark.parametrize(
    ("left", "starts"),
    [(BODY, []), (bytes(500), [500, None]), (bytes(1000), [1000, None])],
    ids=["whole", "wrong start", "wrong and long"],
)
def test_what_a_killed_run_left_is_checked(fetch, tmp_path, left, starts):
    (tmp_path / "file.part").write_bytes(left)
    assert [start for _, start in fetch()] == starts


def test_both_sources_are_held_to_the_checksum(fetch, server, tmp_path):
    with pytest.raises(OSError, match=r"/a: .*checksum; .*/b: .*checksum$"):
        fetch("ab", a=["wrong file"], b=["wrong file"])
    assert len(server.requests) == 2
    assert not list(tmp_path.iterdir())
    assert fetch("ab", a=["wrong file"]) == [("a", None), ("b", None)]


def test_a_wrong_file_that_comes_in_pieces_is_not_fetched_for_ever(fetch, server):
    server.files["a"] = BODY[::-1]
    with pytest.raises(OSError, match="/a: "):
        fetch(a=["cut 600"] * 50)
    assert len(server.requests) == 5


def test_a_slow_source_makes_way_but_is_not_given_up(fetch, monkeypatch, caplog):
    monkeypatch.setattr(download, "TRIAL_S", -1)
    monkeypatch.setattr(download, "SLOW_BYTES_PER_S", float("inf"))
    requests = fetch("ab", a=["stall after 200"], b=["missing"])
    assert requests == [("a", None), ("b", 200), ("a", 200)]
    assert "it sends only" in caplog.text
