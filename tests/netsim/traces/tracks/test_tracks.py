import numpy as np
import pytest

from netsim.errors import InputError
from netsim.traces.tracks import read_ground_tracks, read_tracks
from netsim.traces.tracks.summary import summarise_tracks

DEGREE_M = 6_371_000 * np.pi / 180
CENTRE = {"centre_latitude_deg": 0, "centre_longitude_deg": 20}


def gpx(version, *tracks):
    def point(tag, second, latitude, longitude, height):
        time = f"<time>2024-01-01T10:00:{second:02}Z</time>"
        return f'<{tag} lat="{latitude}" lon="{longitude}"><ele>{height}</ele>{time}</{tag}>'

    body = point("wpt", 0, 5, 5, 5)
    for name, fixes in tracks:
        segments = "".join(f"<trkseg>{point('trkpt', *fix)}</trkseg>" for fix in fixes)
        body += f"<trk><name>{name}</name>{segments}</trk>"
    space = "http://www.topografix.com/GPX/" + version.replace(".", "/")
    return f'<?xml version="1.0"?>\n<gpx version="{version}" xmlns="{space}">{body}</gpx>\n'


def fcd(options, start, east, north):
    comment = f"<!-- <configuration>{options}</configuration> -->\n" if options is not None else ""
    place = '<vehicle id="{}" x="{}" y="{}" z="{}" pos="5.1"/>'.format
    return (
        f'{comment}<fcd-export>\n<timestep time="3.00">{place("a", *start, 100)}</timestep>\n'
        f'<timestep time="8.00">{place("b", *north, 50)}</timestep>\n'
        f'<timestep time="13.00">{place("a", *east, 200)}</timestep>\n</fcd-export>\n'
    )


STEP_M = DEGREE_M / 100
TRACKS = [("b", [(10, 0.01, 20, 50)]), ("a", [(5, 0, 20, 100), (15, 0, 20.01, 200)])]
IN_DEGREES = [(20, 0), (20.01, 0), (20, 0.01)]
#: a climbs from 100 to 200 m and goes a hundredth of a degree east in 10 s. b is seen once.
SAME_TRACKS = {
    "gpx 1.0": gpx("1.0", *TRACKS),
    "gpx 1.1": gpx("1.1", *TRACKS),
    "fcd in degrees": fcd('<fcd-output.geo value="true"/>', *IN_DEGREES),
    "fcd in metres": fcd("", (0, 0), (STEP_M, 0), (0, STEP_M)),
    "degrees": "id,Lng,Lat,vehicle_id,Time,alt_km\n"
    "1,20.01,0,a,9:00:10,0.2\n2,20,0.01,b,9:00:05,0.05\n3,20,0,a,9:00:00,0.1\n",
    "metres": "t_ms,user,x_km,y_m,Altitude (ft)\n"
    f"0,a,0,0,{100 / 0.3048}\n5000,b,0,{STEP_M},{50 / 0.3048}\n"
    f"10000,a,{STEP_M / 1000},0,{200 / 0.3048}\n",
}


@pytest.mark.parametrize("form", SAME_TRACKS)
def test_every_form_gives_the_same_tracks(saved, form):
    tracks = read_tracks(saved(SAME_TRACKS[form], **CENTRE))
    assert (tracks.names, tracks.track.tolist()) == (("a", "b"), [0, 0, 1])
    assert tracks.times_s.tolist() == [0, 10, 5]
    assert tracks.x_m == pytest.approx([0, STEP_M, 0], abs=1e-3)
    assert tracks.y_m == pytest.approx([0, 0, STEP_M], abs=1e-3)
    assert tracks.altitude_m == pytest.approx([100, 200, 50])
    assert (tracks.rows, tracks.warnings) == ((3, int("gpx" in form)), ())


def test_an_altitude_without_a_unit_gets_a_question_unless_it_is_not_needed(saved):
    content = "time_s,lat,lon,Baro altitude,GPS altitude\n0,1,2,1,60000\n1,1,2,1,60010\n"
    with pytest.raises(InputError, match=r"GPS altitude.*--altitude-unit.*m, km, ft"):
        read_tracks(saved(content))
    assert read_tracks(saved(content, altitude_unit="ft")).altitude_m[0] == 18288
    assert read_ground_tracks(saved(content)).altitude_m is None


@pytest.mark.parametrize("content", [fcd(None, *IN_DEGREES), "t_s,x,y\n0,20,0\n10,20.01,0\n"])
def test_places_that_may_be_degrees_get_a_question(saved, content):
    with pytest.raises(InputError, match="--position-unit"):
        read_tracks(saved(content))
    for unit, step_m in [("deg", STEP_M), ("km", 10), ("m", 0.01)]:
        tracks = read_tracks(saved(content, position_unit=unit))
        assert tracks.x_m[1] - tracks.x_m[0] == pytest.approx(step_m)


def test_one_file_can_take_the_centre_of_another(saved):
    centre = read_tracks(saved("t_s,lat,lon\n0,-1,19\n9000,1,21\n")).centre
    assert centre == (0, 20)
    tracks = read_tracks(saved("t_s,lat,lon\n0,0,21\n").about(centre))
    assert tracks.x_m == pytest.approx([DEGREE_M])


@pytest.mark.parametrize(
    ("row", "warning"),
    [
        ("2,0,0", "no fix"),
        ("2,95,1", "no place on Earth"),
        ("1,1,1", "the time of another fix"),
        ("2,,", "nothing in column"),
    ],
)
def test_a_bad_fix_is_left_out_with_a_warning(saved, row, warning):
    tracks = read_tracks(saved(f"t_s,lat,lon\n0,1,1\n1,1,1\n{row}\n"))
    assert (tracks.times_s.tolist(), tracks.rows) == ([0, 1], (2, 1))
    assert warning in tracks.warnings[0]


def test_a_jump_comes_with_a_warning(saved):
    assert "moves at 5,000 m/s" in read_tracks(saved("t_s,x_m,y_m\n0,0,0\n1,3e3,4e3\n")).warnings[0]


def test_a_cut_fcd_file_gives_its_whole_steps(saved):
    tracks = read_tracks(saved(SAME_TRACKS["fcd in metres"][:-40]))
    assert (tracks.times_s.tolist(), "cut short" in tracks.warnings[0]) == ([0, 5], True)


MOVEMENTS = """# Node 3 arrives and waits, is redirected half way, and is stopped.
$ns_ at 2.0 "$node_(3) setdest 30 40 10"
$node_(3) set X_ 0.0
$node_(3) set Y_ 0.0
$node_(3) set Z_ 0
$god_ set-dist 0 1 2
$ns_ at 10 "$node_(3) setdest 130 40 10"
$ns_ at 15 "$node_(3) setdest 80 140 20"
$ns_ at 16 "$node_(3) setdest 0 0 0"
"""


def test_ns2_movements_are_played_by_its_rule(saved):
    tracks = read_tracks(saved(MOVEMENTS))
    fixes = list(zip(tracks.times_s, tracks.x_m, tracks.y_m, strict=True))
    assert fixes == [(0, 0, 0), (2, 0, 0), (7, 30, 40), (10, 30, 40), (15, 80, 40), (16, 80, 60)]
    assert (tracks.altitude_m, tracks.rows) == (None, (7, 2))
    assert {key: column[0] for key, column in summarise_tracks(tracks).items()} == {
        "track": "3",
        "fixes": 6,
        "start_s": 0,
        "duration_s": 16,
        "path_m": 120,
        "displacement_m": 100,
        "longest_gap_s": 5,
        "top_speed_m_s": 20,
    }


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (MOVEMENTS + '$ns_ at 20 "$node_(3) set X_ 5"\n', "neither a starting place"),
        (MOVEMENTS + '$ns_ at 20 "$node_(4) setdest 1 1 1"\n', "node 4 has no starting place"),
        (gpx("1.1"), "no track points"),
        (gpx("1.1", *TRACKS)[:-30], "cut short"),
        (gpx("1.1", *TRACKS).replace("time>", "desc>"), "3 rows with no time"),
        ("t_s,lat,lon\n0,120,14\n1,120,14\n", "no place on Earth"),
        ("t_s,cab,x_m,y_m\n0,7,0,0\n0,8,5,5\n1,7,1,1\n1,8,6,6\n", "'cab'.*--source-column"),
        ("t_s,a,b\n0,1,2\n", "--x-column"),
    ],
)
def test_what_gives_no_tracks_is_refused(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_tracks(saved(content))
