"""One task, told in a few sentences and a figure."""

import base64
import html
import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from netsim.records import Outcome, Packets
from scenarios.explain.course import Course, course_of
from scenarios.report import style
from scenarios.report.page import Chart
from scenarios.report.publish import add_figure
from scenarios.report.run.reading import stamps
from scenarios.report.words import listed
from scenarios.results.run import StoredRun

_ENDINGS = {
    Outcome.DELIVERED: "delivered its update after {:.3g} s",
    Outcome.DEADLINE_DOWNLOAD: "was still downloading at the deadline of {:.3g} s",
    Outcome.DEADLINE_COMPUTE: "was still computing at the deadline of {:.3g} s",
    Outcome.DEADLINE_UPLOAD: "was still uploading at the deadline of {:.3g} s",
    Outcome.RETRY_LIMIT: "reached the retry limit after {:.3g} s",
    Outcome.ALL_LOST: "had lost every packet after {:.3g} s",
    Outcome.DOWNLOAD_LOST: "lacked part of the broadcast after its last repair, at {:.3g} s",
    Outcome.UNAVAILABLE: "went offline after {:.3g} s",
    Outcome.OUT_OF_COVERAGE: "left the coverage after {:.3g} s",
    Outcome.BATTERY: "had a flat battery after {:.3g} s",
    Outcome.SURPLUS: "was called off after {:.3g} s, when enough others had arrived",
    Outcome.NON_FINITE: "arrived after {:.3g} s, but its update held a NaN or an infinity",
}
_PHASES = ("download", "compute", "upload")


@dataclass(frozen=True, repr=False)
class Story:
    """`text` tells how the task went, and `figure` shows it. A notebook shows both."""

    run: StoredRun
    course: Course

    def __repr__(self) -> str:
        return self.text

    @cached_property
    def text(self) -> str:
        course, attempt = self.course, self.course.attempt
        ending = _ENDINGS[course.outcome].format(attempt.end_s - attempt.start_s)
        sentences = [
            f"In round {attempt.round}, user {attempt.user} {ending}.",
            *_work(course),
            *_upload(course, is_traced=bool(self.run.scenario.link.trace)),
            *_what_if(course),
        ]
        return " ".join(sentences)

    @cached_property
    def figure(self) -> Figure:
        with style.look():
            figure = _draw(self.course, is_traced=bool(self.run.scenario.link.trace))
            style.stamp(figure, stamps(self.run))
        return figure

    def save(self) -> Path:
        """Write the figure among the run's as PNG and PDF, and give the path of the first."""
        attempt = self.course.attempt
        chart = Chart(f"round_{attempt.round}_user_{attempt.user}", self.figure, self.text)
        with style.look():
            return add_figure(chart, self.run.folder)

    def _repr_html_(self) -> str:
        figure: Any = self.figure
        picture = base64.b64encode(figure._repr_png_()).decode()
        return f'<p>{html.escape(self.text)}</p><img src="data:image/png;base64,{picture}">'


def tell(run: StoredRun, round_index: int, user: int, **parts: Any) -> Story:
    return Story(run, course_of(run, round_index, user, **parts))


def _work(course: Course) -> list[str]:
    attempt = course.attempt
    if math.isnan(attempt.compute_s):
        return []
    epochs = f"{attempt.epochs} of {course.epochs_asked}"
    return [
        f"It downloaded for {attempt.download_s:.3g} s, and computed for {attempt.compute_s:.3g} s "
        f"({epochs} epochs) on a CPU of {course.cpu_hz / 1e9:.3g} GHz, where the median is "
        f"{course.median_cpu_hz / 1e9:.3g} GHz."
    ]


def _upload(course: Course, is_traced: bool) -> list[str]:
    attempt, moments = course.attempt, course.moments
    if math.isnan(attempt.upload_s) or not course.upload_bits:
        return []
    end_s = attempt.end_s - attempt.start_s
    first, last = moments.time_s.searchsorted([end_s - attempt.upload_s, end_s])
    during = moments.iloc[first : last + 1].mean()
    share = course.packets.size_bits[~course.packets.lost].sum() / course.upload_bits
    facts = [
        f"its link offered {during.rate_bps / 1e6:.3g} Mbit/s"
        if is_traced
        else f"its mean SNR was {during.mean_snr_db:.1f} dB (the median user's was "
        f"{course.median_snr_db:.1f} dB)",
        f"background traffic took {during.load:.0%} of its link",
    ]
    if during.rain_db > 0:
        facts.append(f"rain took {during.rain_db:.2g} dB")
    if attempt.bandwidth_hz and attempt.bandwidth_hz > 0:
        facts.append(
            f"it had {attempt.bandwidth_hz / 1e3:,.0f} kHz at an SINR of {attempt.sinr_db:.1f} dB"
        )
    if handovers := np.count_nonzero(course.handovers_s < end_s):
        facts.append(f"it was handed over {'once' if handovers == 1 else f'{handovers} times'}")
    return [
        f"In {attempt.upload_s:.3g} s of uploading, {math.floor(100 * share)}% of the update got "
        f"through, and {attempt.packets_lost:,} of {attempt.packets_sent:,} packets were lost.",
        f"Meanwhile {listed(facts)}.",
    ]


def _what_if(course: Course) -> list[str]:
    if (later := course.given_time) is None:
        return []
    if course.outcome is Outcome.NON_FINITE:
        return ["The cause lies in training, and not in the network."]
    took_s, sentences = later.end_s - later.start_s, []
    if later.delivered:
        sentences.append(f"It needed {took_s:.3g} s.")
    elif later.outcome.startswith("deadline_"):
        sentences.append(f"Even {took_s:.3g} s would not have been enough.")
    elif later.outcome is course.outcome:
        sentences.append("More time would not have helped.")
    else:
        sentences.append(
            f"In a replay with no deadline, it {_ENDINGS[later.outcome].format(took_s)}."
        )
    yes, no = (
        ", ".join(change.words for change, saved in course.saved.items() if saved == wanted)
        for wanted in (True, False)
    )
    if yes:
        sentences.append(f"What would have saved it: {yes}.")
    if no:
        sentences.append(f"What would not{'' if yes else ' have saved it'}: {no}.")
    return sentences


def _draw(course: Course, is_traced: bool) -> Figure:
    figure, (link, load, packets) = style.panels(3, columns=1, height=1.3, sharex=True)
    figure.set_figwidth(style.PAGE)
    moments, attempt = course.moments, course.attempt
    _draw_link(link, course, is_traced)
    load.fill_between(moments.time_s, 100 * moments.load, color=style.GREY, alpha=0.5, lw=0)
    load.set(ylabel="Background\nload (%)", ylim=(0, max(110 * moments.load.max(), 10)))
    _draw_packets(packets, course)

    span_s = moments.time_s.iloc[-1]
    for axes in (link, load, packets):
        start_s = 0.0
        for phase in _PHASES:
            if (spent_s := getattr(attempt, f"{phase}_s")) > 0:
                fill = style.CAUSE_FILLS[Outcome(f"deadline_{phase}")]
                span = start_s, (start_s := start_s + spent_s)
                axes.axvspan(*span, color=fill, alpha=0.18, lw=0, zorder=0, label=phase)
        if attempt.deadline_s <= span_s:
            axes.axvline(attempt.deadline_s, color=style.BLACK, lw=0.9, label="deadline")
        for time_s in course.handovers_s:
            axes.axvline(time_s, color=style.OLIVE, lw=0.9, ls="-.", label="handover")
    packets.set(xlabel="Time since it was asked (s)", xlim=(0, span_s))
    link.set_title(f"Round {attempt.round}, user {attempt.user}: {course.outcome}")
    figure.align_ylabels()
    style.legend(figure)
    return figure


def _draw_link(axes: Axes, course: Course, is_traced: bool) -> None:
    moments: pd.DataFrame = course.moments
    if is_traced:
        axes.plot(moments.time_s, moments.rate_bps / 1e6, color=style.BLUE, lw=0.8)
        axes.set(ylabel="Link (Mbit/s)", ylim=0)
        return
    axes.plot(moments.time_s, moments.snr_db, color=style.BLUE, lw=0.6)
    axes.axhline(course.median_snr_db, color=style.GREY, ls=":", label="median user's mean SNR")
    attempt = course.attempt
    if attempt.sinr_db is not None and not math.isnan(attempt.sinr_db):
        end_s = attempt.end_s - attempt.start_s
        span_s = end_s - attempt.upload_s, end_s
        axes.hlines(attempt.sinr_db, *span_s, style.WINE, zorder=3, label="upload's mean SINR")
    axes.set_ylabel("SNR (dB)")


def _draw_packets(axes: Axes, course: Course) -> None:
    def received(packets: Packets, until_s: float) -> tuple[np.ndarray, np.ndarray]:
        shares = 100 * np.cumsum(packets.size_bits * ~packets.lost) / max(course.upload_bits, 1)
        shares = np.append(0, shares)
        return np.r_[0, packets.time_s, until_s], np.append(shares, shares[-1])

    attempt, later = course.attempt, course.given_time
    if later and later.end_s > attempt.end_s + 1e-9:
        line = received(course.packets_given_time, later.end_s - later.start_s)
        axes.step(*line, where="post", color=style.GREEN, alpha=0.35, label="with no deadline")
    times_s, shares = received(course.packets, attempt.end_s - attempt.start_s)
    axes.step(times_s, shares, where="post", color=style.GREEN, label="received")
    if (lost := course.packets.lost).any():
        marks = times_s[1:-1][lost], shares[1:-1][lost]
        axes.plot(*marks, "x", color=style.VERMILION, label="packet lost")
    axes.set(ylabel="Update\nreceived (%)", ylim=(-4, 104))
