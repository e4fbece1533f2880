"""The use of a shared uplink band over time."""

import numpy as np

from scenarios.report import style
from scenarios.report.page import Chart
from scenarios.results.run import StoredRun

#: So many rounds are drawn in full, and the whole run in so many steps.
_ROUNDS_SHOWN, _STEPS = 3, 300


def band(run: StoredRun) -> Chart | None:
    if not run.has("band") or run.band.empty:
        return None
    rows, rounds, scenario = run.band, run.rounds, run.scenario
    first_s, end_s = rounds.start_s[0], rounds.end_s.iloc[-1]
    cells = scenario.access.beams * scenario.platforms.count
    used = 100 * (rows.used_hz / rows.band_hz).to_numpy()
    starts_s, ends_s = rows.start_s.to_numpy(), rows.end_s.to_numpy()

    def means(values: np.ndarray, edges_s: np.ndarray, which: np.ndarray | slice) -> np.ndarray:
        return _step_means(starts_s[which], ends_s[which], values[which], edges_s)

    figure, (whole, close) = style.panels(2, height=2.3)
    edges_s = np.linspace(first_s, end_s, _STEPS + 1)
    if cells == 1:
        whole.stairs(
            means(used, edges_s, slice(None)), edges_s - first_s, fill=True, color=style.BLUE
        )
        whole.set(ylabel="Band in use (%)", ylim=(0, 102))
    else:
        cell = (rows.platform * scenario.access.beams + rows.beam).to_numpy()
        grid = [means(used, edges_s, cell == number) for number in range(cells)]
        box = (0, end_s - first_s, -0.5, cells - 0.5)
        image = whole.imshow(
            grid,
            "Blues",
            vmin=0,
            vmax=100,
            aspect="auto",
            origin="lower",
            extent=box,
            interpolation="nearest",
        )
        figure.colorbar(image, ax=whole, label="Band in use (%)")
        several = scenario.platforms.count > 1
        whole.set_ylabel("Beam, platform after platform" if several else "Beam")
        whole.grid(False)
        style.whole_ticks(whole.yaxis)
    whole.set(xlabel="Simulated time (s)", xlim=(0, end_s - first_s))

    middle = rounds.iloc[max((len(rounds) - _ROUNDS_SHOWN) // 2, 0) :].head(_ROUNDS_SHOWN)
    edges_s = np.linspace(middle.start_s.iloc[0], middle.end_s.iloc[-1], _STEPS + 1)
    senders = means(rows.senders.to_numpy(), edges_s, slice(None))
    close.stairs(senders, edges_s - first_s, fill=True, color=style.SKY)
    for start_s in middle.start_s[1:]:
        close.axvline(start_s - first_s, color=style.BLACK, lw=0.6, label="a round begins")
    close.set(
        xlabel="Simulated time (s)", ylabel="Concurrent uploads", xlim=edges_s[[0, -1]] - first_s
    )
    style.legend(figure)

    mean = (used * (ends_s - starts_s)).sum() / cells / (end_s - first_s)
    whose = "each beam's band" if cells > 1 else "the band"
    caption = (
        f"The part of {whose} of {rows.band_hz[0] / 1e6:.3g} MHz that was given to uploads, "
        f"{mean:.3g}% on average. On the right, the uploads on the air in rounds "
        f"{middle['round'].iloc[0]} to {middle['round'].iloc[-1]}."
    )
    return Chart("band", figure, caption)


def _step_means(
    starts_s: np.ndarray, ends_s: np.ndarray, values: np.ndarray, edges_s: np.ndarray
) -> np.ndarray:
    """Between each two edges, the mean sum of values that each hold from a start to an end."""
    if not values.size:
        return np.zeros(edges_s.size - 1)
    times_s, at = np.unique(np.concatenate([starts_s, ends_s]), return_inverse=True)
    level = np.bincount(at, np.concatenate([values, -values])).cumsum()
    integral = np.append(0, (level[:-1] * np.diff(times_s)).cumsum())
    return np.maximum(np.diff(np.interp(edges_s, times_s, integral)) / np.diff(edges_s), 0)
