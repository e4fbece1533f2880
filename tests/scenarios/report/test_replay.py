"""The map with a time slider: its data, and what a browser makes of it."""

import html
import json
import os
import re
import shutil
import subprocess
from collections import Counter

import numpy as np
import pytest

from scenarios.report.page import Page, Playback, Section
from scenarios.report.publish import preview
from scenarios.report.run.maps import replay
from scenarios.report.words import CAUSE_NAMES

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
MOVING = {
    "users.count": 30,
    "selection.policy": "random",
    "round.deadline_s": 0.7,
    "mobility.model": "waypoint",
    "channel.speed_m_s": 100.0,
    "access.beams": 7,
    "platforms.circle_radius_m": 3e3,
    "platforms.beams_fixed_to": "platform",
}
#: Moves the slider as a reader would, and writes what the page then shows into its title.
READER = """<script>
const seen = [], slider = document.querySelector("#replay input");
for (const time of %s) {
  slider.value = time;
  slider.dispatchEvent(new Event("input"));
  const counts = {}, canvas = document.querySelector("#replay canvas");
  for (const item of document.querySelectorAll("#replay li"))
    if (+item.lastChild.textContent)
      counts[item.children[1].textContent] = +item.lastChild.textContent;
  const pixel = [...canvas.getContext("2d").getImageData(...%s, 1, 1).data];
  seen.push({counts, pixel, clock: document.querySelector("#replay output").textContent});
}
document.title = JSON.stringify(seen);
</script>"""


@pytest.fixture(scope="module")
def moving(make_run):
    return make_run(MOVING)


def page_of(playback, title="run"):
    return preview(Page(title, "", {}, [], [], [Section("Replay", playback=playback)])).decode()


def in_chromium(page, folder):
    (folder / "page.html").write_text(page, "utf-8")
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync", "dump-dom"]
    flags += ["disable-background-networking", "disable-component-update"]
    flags += [f"user-data-dir={folder / 'profile'}"]
    flags += ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [CHROMIUM, *(f"--{flag}" for flag in flags), (folder / "page.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=180, check=True).stdout
    return json.loads(html.unescape(re.search("<title>(.*?)</title>", dom)[1]))


def states_at(run, time_s):
    """By user, from the table alone. Under "again", the crosses of those who are back at work."""
    now_s, shown_s = (
        run.rounds.start_s[0] + time_s,
        (run.rounds.end_s - run.rounds.start_s).median(),
    )
    states = dict.fromkeys(run.users.user, "idle")
    for task in run.clients[run.clients.start_s <= now_s].itertuples():
        if now_s < task.end_s and states[task.user] in CAUSE_NAMES.values():
            states["again", task.user] = states[task.user]
        if now_s >= task.end_s:
            ending = CAUSE_NAMES.get(task.outcome, "delivered")
            states[task.user] = ending if now_s <= task.end_s + shown_s else "idle"
        elif now_s < task.start_s + task.download_s:
            states[task.user] = "downloading"
        else:
            computes = now_s < task.start_s + task.download_s + task.compute_s
            states[task.user] = "computing" if computes else "uploading"
    return states


@pytest.mark.skipif(not CHROMIUM, reason="needs chromium on PATH")
def test_the_slider_shows_what_each_user_was_doing(moving, tmp_path):
    playback, times_s = replay.replay(moving), [0.02, 0.3, 0.65, 0.9, 2.0]
    nasty = "</script><script>throw 1</script><!--"
    playback.data["states"][0]["name"] = nasty
    states = states_at(moving, 2.0)
    user = next(u for u, s in states.items() if s == "uploading" and ("again", u) not in states)
    moment = playback.data["user_times"].index(2.0)
    x, y = playback.data["places"][moment][2 * user : 2 * user + 2]
    pixel = [round(600 + 0.3 * x), round(600 - 0.3 * y)]
    seen = in_chromium(page_of(playback, nasty) + READER % (times_s, pixel), tmp_path)

    for time_s, shown in zip(times_s, seen, strict=True):
        expected = Counter(states_at(moving, time_s).values())
        expected[nasty] = expected.pop("idle")
        assert shown["counts"] == expected
    assert len({name for shown in seen for name in shown["counts"]}) > 5
    assert sum(seen[-1]["counts"].values()) > len(moving.users)
    assert seen[-1]["clock"] == "2.00 s, round 2"
    assert seen[-1]["pixel"] == [0x56, 0xB4, 0xE9, 255]


def test_places_are_those_of_the_tables(moving):
    data, start_s = replay.replay(moving).data, moving.rounds.start_s[0]
    users = moving.positions.query(f"time_s == {start_s + 2}")[["x_m", "y_m"]].to_numpy()
    platform = moving.platforms.query(f"time_s == {start_s}")[["x_m", "y_m"]].to_numpy()
    drawn = np.reshape(data["places"][data["user_times"].index(2.0)], (-1, 2))
    offsets_m = (drawn - data["platforms"][0]) * data["grain_m"]
    assert np.abs(offsets_m - (users - platform)).max() <= data["grain_m"]
    assert data["centres"] == data["platforms"]
    assert data["turns"][0] != data["turns"][-1]


def test_the_page_needs_no_other_file(moving):
    assert not re.search(
        r"https?:|\b(src|href)=|url\(|fetch|import", page_of(replay.replay(moving))
    )


def test_a_large_run_is_sampled_and_says_so(moving, monkeypatch):
    monkeypatch.setattr(replay, "MAX_USERS", 20)
    monkeypatch.setattr(replay, "MAX_TASKS", 12)
    monkeypatch.setattr(replay, "MAX_PLACES", 40)
    playback = replay.replay(moving)
    assert 0 < sum(map(len, playback.data["tasks"])) <= 5 * 12
    assert np.size(playback.data["places"]) <= 2 * 40
    assert "20 of the 30 users" in playback.caption
    assert "Only the first" in playback.caption


def test_the_limits_keep_the_data_far_under_five_megabytes():
    tasks = np.full((replay.MAX_TASKS, 5), [99999.123456] * 4 + [15])
    places = np.full(2 * (replay.MAX_PLACES + replay.MAX_OUTLINE_POINTS), -2000)
    playback = Playback({"tasks": tasks.tolist(), "places": places.tolist()}, "")
    assert len(page_of(playback)) < 2.2e6
