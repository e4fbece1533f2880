import numpy as np
import pytest

from netsim.errors import InputError
from netsim.traces.kinds.places import local_axes
from netsim.traces.kinds.users import read_users


def values(table):
    return {key: column.tolist() for key, column in table.columns.items()}


def test_units_are_converted_and_rows_follow_the_user_column(saved):
    table = read_users(
        saved("User;X (km);Y (km);CPU GHz;power_w\n10;-1,5;2;1,5;0,1\n9;0;0,25;2;1\nMean;1;1;1;1\n")
    )
    assert (table.count, table.names) == (2, ("9", "10"))
    assert values(table) == {
        "x_m": [0, -1500],
        "y_m": [250, 2000],
        "cpu_hz": [2e9, 1.5e9],
        "tx_power_dbm": [30, 20],
    }


def test_the_users_of_a_run_read_back_exactly(saved):
    table = read_users(
        saved(
            "user,x_m,y_m,elevation_deg,slant_range_m,cpu_hz,intensity,variability,samples\n"
            "0,0.30000000000000004,-12345.678901234567,45.1,28000.5,1234567890.1234567,0.1,2.0,250\n"
        )
    )
    assert values(table) == {
        "x_m": [0.1 + 0.2],
        "y_m": [-12345.678901234567],
        "cpu_hz": [1234567890.1234567],
        "intensity": [0.1],
        "variability": [2],
    }
    assert table.warnings == ()


def test_one_column_is_enough(saved):
    assert values(read_users(saved("cpu_mhz\n800\n1200\n"))) == {"cpu_hz": [8e8, 1.2e9]}


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (
            "cpu_ghz,home_lat\n1,45.1\n",
            "'home_lat' was not used; the column to give is x_m, or lat",
        ),
        ("cpu_ghz,intensity\n1,\n", "column 2 ('intensity') is empty"),
        ("user,cpu_ghz\n0,1\nmeasured in May,\n", "line 3 has 'measured in May'"),
    ],
)
def test_what_is_not_used_is_reported(saved, content, warning):
    table = read_users(saved(content))
    assert values(table) == {"cpu_hz": [1e9]}
    assert warning in table.warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,2\n3,4\n", "needs a header"),
        ("user,x_m\n0,1\n", "both x_m and y_m"),
        ("user,lat\n0,1\n", "both latitude and longitude"),
        ("lat,lon\n120.5,14.5\n", "from -90 to 90"),
        ("user,cpu\n0,1.5\n", "has no unit"),
        ("user,cpu_hz\n0,1.5\n", "line 2 has '1.5'"),
        ("user,cpu_ghz\n0,\n1,2\n", "line 2 has ''"),
        ("user,cpu_ghz\n0,1\n1,\n", "line 3 has ''"),
        ("user,cpu_ghz\n0,1\n1,2,5\n2,1\n", "line 3"),
        ("user,power_w\n0,0\n", "line 2 has '0'"),
        ("user,intensity\n0,30\n", "from 0 to 1"),
        ("user,cpu_ghz\n0,1\n0,2\n", "a name of its own .* line 3 has '0'"),
    ],
)
def test_a_bad_user_is_an_error(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_users(saved(content))


DEGREE_M = 6_371_000 * np.pi / 180


def test_degrees_become_ground_distances_from_a_stated_centre(saved):
    content = "Longitude (deg),Latitude (deg)\n30,0\n31,0\n30,-2\n"
    table = read_users(saved(content, centre_latitude_deg=0, centre_longitude_deg=30))
    assert table.columns["x_m"] == pytest.approx([0, DEGREE_M, 0], abs=1e-3)
    assert table.columns["y_m"] == pytest.approx([0, 0, -2 * DEGREE_M], abs=1e-3)


def test_the_computed_centre_is_the_middle_even_across_the_date_line(saved):
    table = read_users(saved("lat,lng\n0,179.5\n0,-178.5\n0,179.75\n"))
    assert table.centre == (0, -179.5)
    assert table.columns["x_m"] / DEGREE_M == pytest.approx([-1, 1, -0.75])


def test_local_axes_agree_with_the_published_values():
    origin, place = (45.4215, -75.6972, 70), np.array([45.7, -75.2, 20000])
    on_wgs84 = local_axes(origin, place, "+ellps=WGS84")
    assert on_wgs84 == pytest.approx([38843.097, 31170.392, 19736.242], abs=0.01)
    assert local_axes(origin, place) == pytest.approx([38733.397, 31184.588, 19736.541], abs=0.01)
