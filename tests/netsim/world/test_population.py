import numpy as np
import pytest
from scipy import stats

from netsim import InputError
from tests.worlds import world


@pytest.mark.parametrize("correlation", [-0.5, 0.0, 0.8])
def test_the_copula_leaves_the_marginals(correlation):
    users = world({"users.count": 20_000, "users.resource_correlation": correlation}).users
    assert abs(stats.spearmanr(users.intensity, users.variability)[0]) < 0.02
    area = (users.x_m**2 + users.y_m**2) / 50e3**2
    for share in (area, (users.cpu_hz - 0.3e9) / 2.7e9, (users.intensity - 0.02) / 0.28):
        assert stats.kstest(share, "uniform").statistic < 0.012


def test_the_link_budget_by_hand():
    # 23 dBm + 23 dBi - 4 dB - 124.49 dB, over -173.98 dBm/Hz + 53.98 dB(Hz) + 5 dB of noise.
    assert world({"users.radius_m": 0.0}).channel.mean_snr_db == pytest.approx(32.51, abs=0.01)


def test_a_table_replaces_only_its_own_columns(tmp_path):
    path = tmp_path / "users.csv"
    path.write_text("user,x_m,y_m,cpu_hz,tx_power_dbm\n0,0,0,1e9,20\n1,34400,0,2e9,23\n")
    given, drawn = world({"users.count": 2, "users.table": path}), world({"users.count": 2})
    assert given.channel.elevation_deg == pytest.approx([90, 30], abs=0.05)
    assert given.channel.mean_snr_db == pytest.approx([29.51, 26.53], abs=0.02)
    assert given.users.cpu_hz.tolist() == [1e9, 2e9]
    assert np.array_equal(given.users.intensity, drawn.users.intensity)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("user,cpu_hz\n0,1e9\n1,1e9\n", "set users.count = 2"),
        ("x_m,y_m\n600000,0\n", "past the horizon"),
        ("intensity,variability\n0.9,1\n", "variability must be below"),
    ],
)
def test_an_impossible_table_is_refused(tmp_path, table, message):
    (tmp_path / "users.csv").write_text(table)
    with pytest.raises(InputError, match=message):
        world({"users.count": 1, "users.table": tmp_path / "users.csv"})
