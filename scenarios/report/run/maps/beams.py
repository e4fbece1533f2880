"""The beams on the ground, and the SINR that uploads had under them."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from scenarios.report import style
from scenarios.report.page import Chart
from scenarios.report.run.costs import cdf
from scenarios.report.run.maps.footprint import map_of
from scenarios.report.run.maps.sky import Sky, sky_of
from scenarios.report.run.reading import spread, thinning_note, where_they_were
from scenarios.results.run import StoredRun

#: More beams than this, or those of several platforms, get no numbers.
_MOST_NUMBERED = 19


def beams(run: StoredRun) -> Chart | None:
    if "sinr_db" not in run.table("clients", nrows=0):
        return None
    uploads = run.table("clients", ["user", "end_s", "sinr_db"]).dropna()
    if uploads.empty:
        return None
    users = run.table("users", ["x_m", "y_m", "mean_snr_db"])
    figure, (footprint, spread_of) = style.panels(2, height=2.9)
    places = where_they_were(run, uploads.user, uploads.end_s)
    if places is not None:
        dots = places.assign(sinr_db=uploads.sinr_db)
        snr_db = dots.snr_db
        things, caption = "uploads", "Each upload's mean SINR, where its user then was."
    else:
        users["sinr_db"] = uploads.groupby("user").sinr_db.mean()
        dots, silent = users.dropna(subset="sinr_db"), users[users.sinr_db.isna()]
        silent = silent.iloc[spread(len(silent))]
        map_of(footprint, silent, facecolor="none", edgecolor=style.PALE, label="never sent")
        snr_db = users.mean_snr_db[uploads.user]
        things, caption = "users", "Each user's place at time 0, and the mean SINR of its uploads."
    shown = dots.iloc[spread(len(dots))]
    marks = map_of(footprint, shown, c=shown.sinr_db, cmap="viridis")
    figure.colorbar(marks, ax=footprint, label="SINR (dB)")
    footprint.set_adjustable("box")
    if sky := sky_of(run):
        _draw_sky(footprint, sky, run.rounds.start_s[0])
        if sky.outlines.size:
            caption += " Lines are the hexagons that the beams are laid out on, as of round 0."

    cdf(spread_of, uploads.sinr_db, len(uploads), label="SINR of the uploads")
    cdf(
        spread_of, snr_db, len(uploads), style.ORANGE, linestyle="--", label="their users' mean SNR"
    )
    spread_of.set(xlabel="dB", ylabel="Uploads at or below (%)", ylim=(0, 102))
    style.legend(figure)
    low, median, high = uploads.sinr_db.quantile([0.05, 0.5, 0.95])
    caption += (
        f" At 5, 50 and 95% the SINR is {low:.1f}, {median:.1f} and {high:.1f} dB. The SNR is that "
        "of the same places, at full power in link.bandwidth_hz."
    )
    return Chart("beams", figure, caption + thinning_note(len(dots), things))


def _draw_sky(axes: Axes, sky: Sky, time_s: float) -> None:
    times_s = np.array([time_s])
    (centres,), (turns,) = sky.poses(times_s)
    outlines_km = (centres[:, None, None] + turns[:, None, None] * sky.outlines) / 1e3
    for platform in outlines_km if sky.outlines.size else ():
        points = list(np.stack([platform.real, platform.imag], -1))
        axes.add_collection(PolyCollection(points, fc="none", ec=style.GREY, lw=0.5, zorder=0.8))
        if len(outlines_km) == 1 and len(platform) <= _MOST_NUMBERED:
            for beam, middle in enumerate(platform.mean(axis=1)[1:], 1):  # Beam 0 has the platform.
                axes.text(middle.real, middle.imag, str(beam), ha="center", va="center", size=8)
    (places_km,) = sky.places(times_s) / 1e3
    axes.plot(places_km.real, places_km.imag, "^", color=style.VERMILION, ms=5, label="platform")
    axes.grid(False)
    axes.autoscale_view()
