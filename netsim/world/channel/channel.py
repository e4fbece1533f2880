"""The SNR of each user at each moment: link budget, surroundings, beams, fading and rain."""

import copy
import math
from collections.abc import Callable
from typing import Self

import numpy as np

from netsim.radio import budget, geometry
from netsim.world.cells import Cells
from netsim.world.channel.handover import list_handovers
from netsim.world.channel.path import Path
from netsim.world.channel.quick import QuickSnr, SteadyFading
from netsim.world.channel.scene import Scene, everyone_at
from netsim.world.channel.survey import Survey, check_coverage, check_size
from netsim.world.channel.weather import Weather
from netsim.world.motion.platforms import Platforms
from netsim.world.motion.users import Motion
from netsim.world.population import Population
from netsim.world.settings import WorldSettings
from netsim.world.steps import STEP_S, STEPS, Index, Steps, Still, starts_s, step_of

#: The SNR that a channel of unknown peak is first taken to reach, if ten times its mean is less.
_LIKELY_PEAK = 1000.0


class Channel:
    """Every user's path to every cell. Arguments broadcast, and a linear SNR is never quite 0.

    The array attributes hold one value a user, at time 0.
    """

    step_s = STEP_S

    def __init__(
        self,
        settings: WorldSettings,
        users: Population,
        motion: Motion,
        platforms: Platforms,
        cells: Cells,
    ) -> None:
        channel, seed = settings.channel, settings.seed
        self._cells, self._users, self._speed_m_s = cells, users, float(channel.speed_m_s)
        scenes = [
            Scene(channel, len(users), motion, platforms, platform, seed)
            for platform in range(platforms.count)
        ]
        self._paths = [Path(scene, platforms.count) for scene in scenes]
        self._weather = None
        if settings.rain.cells:
            reach_m = np.abs(motion.region) if motion.moves else np.hypot(users.x_m, users.y_m)
            self._weather = Weather(settings.rain, reach_m.max(), channel.carrier_hz, seed)
        rain_decides = platforms.count > 1 or settings.handover.min_snr_db is not None
        self.still = (
            scenes[0].still
            and all(path.steady for path in self._paths)
            and not (self._weather and rain_decides)
        )
        """Whether only fading and rain change. If not, slow quantities hold for `step_s`."""
        check_size(len(users) * cells.count, self.still)

        survey = Survey(
            settings, users.tx_power_dbm, motion, cells, scenes, self._paths, self._weather
        )
        self._slow: Still | Steps
        if self.still:
            self._slow = Still(survey.at(np.zeros(1), None)[0])
        else:
            self._slow = Steps(lambda period, last: survey.at(starts_s(period), last or None), ())
        merit_db_k = budget.g_over_t_db_k(0, channel.noise_figure_db, channel.antenna_temp_k)
        self.noise_dbm = -float(
            budget.snr_db(np.zeros(()), merit_db_k, np.zeros(()), settings.link.bandwidth_hz)
        )
        """The receiver's noise in `link.bandwidth_hz`."""
        self._dry: np.ndarray | None = None
        self._at_median: np.ndarray | None = None
        self._quick: QuickSnr | None = None
        if (model := self._paths[0].built_in) and platforms.count == 1 and not self._weather:
            self._quick = QuickSnr(self._slow, model, motion)

        start = everyone, start_s = everyone_at(len(users), np.zeros(1))
        self.mean_snr_db = self._slow.at(["snr_db"], *start, self._heard(*start))[0]
        self.delay_s = self.delay_at(everyone, start_s)
        self.elevation_deg, self.slant_range_m, self.path_loss_db = (
            self.of_path(name, *start) for name in ("elevation_deg", "distance_m", "loss_db")
        )
        self.first_coherence_s = self.coherence_s(everyone, start_s)
        self._first_snr, self._to_median = self._slow.at(["snr_after", "to_median"], *start)
        self._is_all_covered = False
        covered = self.serving(everyone, start_s) >= 0
        self._is_all_covered = self.still and bool(covered.all())
        check_coverage(covered, can_change=not self.still)

    def changed(self, *, dry: np.ndarray | None, at_median: np.ndarray | None) -> Self:
        """This channel with no rain on some users, and the median user's mean SNR for some."""
        other = copy.copy(self)
        other._dry, other._at_median = dry, at_median
        if at_median is not None:
            factor = np.where(at_median, self._to_median, 1)
            other.mean_snr_db = self.mean_snr_db + budget.decibels(factor)
            other._first_snr, other._quick = self._first_snr * factor, None
        return other

    def snr(self, users: Index, times_s: np.ndarray) -> np.ndarray:
        """The linear SNR at full power in the serving cell, or in the strongest if none serves."""
        snr = self._quick.at(users, times_s) if self._quick else None
        return self._snr(None, users, times_s, fading=True) if snr is None else snr

    def slow_snr(self, users: Index, times_s: np.ndarray) -> np.ndarray:
        """The same, averaged over the fading."""
        return _spread(self._snr(None, users, times_s, fading=False), times_s)

    def snr_in(
        self, cells: Index, users: Index, times_s: np.ndarray | float, fading: bool = True
    ) -> np.ndarray:
        """The SNR that each user makes in any cell's receiver, through that cell's beam."""
        snr = self._snr(cells, users, np.asarray(times_s, float), fading=fading)
        return _spread(snr, times_s)

    def coupling_loss_db(self, users: Index, times_s: np.ndarray) -> np.ndarray:
        """The slow loss, net of both antennas' gains."""
        snr_db = budget.decibels(self.slow_snr(users, times_s))
        return self._users.tx_power_dbm[users] - self.noise_dbm - snr_db

    def delay_at(self, users: Index, times_s: np.ndarray) -> np.ndarray:
        """The time that light takes to the serving platform."""
        return self.of_path("distance_m", users, times_s) / geometry.LIGHT_SPEED_M_S

    def rain_db(self, users: Index, times_s: np.ndarray) -> np.ndarray:
        """The loss to rain on the way there."""
        if self._weather is None:
            return np.zeros(np.broadcast(users, times_s).shape)
        return self._rain_db(self._platform(None, users, times_s), users, times_s)

    def coherence_s(self, users: Index, times_s: np.ndarray) -> np.ndarray:
        """The time over which the fading on that path counts as flat."""
        platform = self._platform(None, users, times_s)
        return self._ask(Path.coherence_s, platform, users, times_s)

    def of_path(self, name: str, users: Index, times_s: np.ndarray) -> np.ndarray:
        """Its `elevation_deg`, `distance_m`, `loss_db`, `line_of_sight` or `k_factor`."""
        platform = self._platform(None, users, times_s)
        if name in ("line_of_sight", "k_factor"):
            return self._ask(lambda path, *pairs: path.fact(name, *pairs), platform, users, times_s)
        return _spread(self._slow.at([name], users, times_s, platform)[0], times_s)

    def likely_peak_snr(self) -> np.ndarray:
        """What each user's SNR stays below: surely if the channel is still and states its peak."""
        peaks = [peak for path in self._paths if (peak := path.peak_fading()) is not None]
        if self.still and len(peaks) == len(self._paths):
            return self._first_snr * np.max(peaks, axis=0)
        return np.maximum(10 * self._first_snr, _LIKELY_PEAK)

    def steady_fading(self) -> SteadyFading | None:
        """What makes `snr`, if all users are always connected and only built-in fading varies."""
        if not (self._quick and self._is_all_covered):
            return None
        return self._first_snr.astype(np.float32), self._speed_m_s, self._quick.fading

    def serving(self, users: Index, times_s: np.ndarray) -> np.ndarray:
        """The serving cell, or -1 out of coverage."""
        covered = self._slow.at(["covered"], users, times_s)[0]
        return _spread(np.where(covered, self._heard(users, times_s), -1), times_s)

    def connected(self, users: Index, times_s: np.ndarray) -> np.ndarray:
        """Whether each user is covered, and not in the interruption of a handover."""
        if self._is_all_covered:
            return np.full(np.broadcast(users, times_s).shape, True)
        covered, start_s, end_s = self._slow.at(["covered", "switch_s", "resume_s"], users, times_s)
        return covered & ((times_s < start_s) | (times_s >= end_s))

    def covered_until(self, user: int, time_s: float) -> float:
        """A later time up to which the user surely stays covered, or `time_s` if it is not."""
        if self._is_all_covered:
            return math.inf
        step = int(step_of(time_s))
        ahead_s = starts_s(step // STEPS, 1)[step % STEPS :]
        covered = np.atleast_1d(self._slow.at(["covered"], user, ahead_s[:-1])[0])
        if not covered[0]:
            return time_s
        return math.inf if self.still else float(ahead_s[np.append(covered, False).argmin()])

    def handovers(self, users: np.ndarray, start_s: float, end_s: float) -> list[np.ndarray]:
        """The time, user, old cell and new cell of each from `start_s` to before `end_s`."""
        return list_handovers(self._slow, users, start_s, end_s)

    def handovers_between(self, user: int, start_s: float, end_s: float) -> int:
        """How many of those one user has."""
        return 0 if self.still else self.handovers(np.array([user]), start_s, end_s)[0].size

    def _heard(self, users: Index, times_s: np.ndarray) -> Index:
        if self._cells.count == 1:
            return 0
        if self.still:
            return self._slow.at(["after"], users, times_s)[0]
        before, after, switch_s = self._slow.at(["before", "after", "switch_s"], users, times_s)
        return np.where(times_s < switch_s, before, after)

    def _platform(self, cells: Index | None, users: Index, times_s: np.ndarray) -> Index:
        """Here and below, `cells` of None are those in which the users are heard."""
        if len(self._paths) == 1:
            return 0
        return np.asarray(
            self._cells.platform[self._heard(users, times_s) if cells is None else cells]
        )

    def _dry_snr(self, cells: Index | None, users: Index, times_s: np.ndarray) -> np.ndarray:
        if cells is not None:
            snr = self._slow.at(["snr"], users, times_s, cells)[0]
        elif self.still or self._cells.count == 1:
            snr = self._slow.at(["snr_after"], users, times_s)[0]
        else:
            names = ["snr_before", "snr_after", "switch_s"]
            before, after, switch_s = self._slow.at(names, users, times_s)
            snr = np.where(times_s < switch_s, before, after)
        if self._at_median is None:
            return snr
        to_median = self._slow.at(["to_median"], users, times_s)[0]
        return snr * np.where(self._at_median[users], to_median, 1)

    def _snr(
        self, cells: Index | None, users: Index, times_s: np.ndarray, *, fading: bool
    ) -> np.ndarray:
        snr, platform = self._dry_snr(cells, users, times_s), self._platform(cells, users, times_s)
        if self._weather:
            snr = snr * budget.linear(-self._rain_db(platform, users, times_s))
        if not fading:
            return snr
        if self._paths[0].needs_mean:
            snr = snr / self._slow.at(["gain"], users, times_s, platform)[0]
        return snr * self._ask(Path.fading, platform, users, times_s)

    def _rain_db(self, platform: Index, users: Index, times_s: np.ndarray) -> np.ndarray:
        assert self._weather is not None
        is_wet = self._weather.is_wet(self._slow.at(["rain_cell"], users, times_s)[0], times_s)
        if self._dry is not None:
            is_wet = is_wet & ~self._dry[users]
        return is_wet * self._slow.at(["shower_db"], users, times_s, platform)[0]

    def _ask(
        self, method: Callable[..., np.ndarray], platform: Index, users: Index, times_s: np.ndarray
    ) -> np.ndarray:
        """What each platform's model says of its users. A user's own takes flat arrays."""
        shape = np.broadcast(users, times_s).shape
        if isinstance(platform, int) and self._paths[platform].broadcasts:
            return _shaped(method(self._paths[platform], users, times_s), shape)
        users, times_s = _shaped(users, shape).ravel(), _shaped(times_s, shape).ravel()
        if isinstance(platform, int):
            return method(self._paths[platform], users, times_s).reshape(shape)
        if platform.shape != shape:
            answers = [method(path, users, times_s).reshape(shape) for path in self._paths]
            return np.choose(platform, answers)
        own = [np.flatnonzero(platform == number) for number in range(len(self._paths))]
        answers = [method(p, users[i], times_s[i]) for p, i in zip(self._paths, own, strict=True)]
        values = np.empty(users.size, answers[0].dtype)
        values[np.concatenate(own)] = np.concatenate(answers)
        return values.reshape(shape)


def _spread(values: np.ndarray, times_s: np.ndarray | float) -> np.ndarray:
    """Values that may hold for all times, with one for each."""
    return _shaped(values, np.broadcast(values, times_s).shape)


def _shaped(values: np.ndarray | float, shape: tuple[int, ...]) -> np.ndarray:
    if isinstance(values, np.ndarray) and values.shape == shape:
        return values
    return np.full(shape, values)
