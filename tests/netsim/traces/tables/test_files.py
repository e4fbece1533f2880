"""Files that are missing, too large, cut or damaged."""

import gzip
import subprocess
import sys

import numpy as np
import pytest
from pydantic import ValidationError

from netsim.errors import InputError
from netsim.traces.kinds.availability import read_availability
from netsim.traces.kinds.links import read_links
from netsim.traces.kinds.packets import read_packets
from netsim.traces.kinds.users import read_users
from netsim.traces.settings import TraceFile
from netsim.traces.tables import files, text


def lines(header, row):
    return (header + "".join(row.format(n=n, m=n + 3) + "\n" for n in range(10, 30))).encode()


#: A reader, a sound file, and the numbers that must not change without a word.
SAMPLES = {
    "text": (read_packets, lines("", "  {n}.25  1{m}0"), "times_s sizes_bits"),
    "epoch": (read_packets, lines("time;size\n", "17000000{n},5;{m}0"), "times_s sizes_bits"),
    "quoted": (
        read_packets,
        lines('"Time","Source","Length","Info"\n', '"{n}.5","a","{m}0","x, y"'),
        "times_s sizes_bits",
    ),
    "mahimahi": (read_links, lines("", "{n}0"), "links"),
    "rates": (read_links, lines("time,mbps\n", "2024-05-28T11:20:{n}.5,{m}.5"), "links"),
    "availability": (read_availability, lines("user,start_s,end_s\n", "{n},{n},{m}"), "end_s"),
    "users": (read_users, lines("user,cpu_mhz\n", "{n},{m}0"), "count"),
}


def passes_silently(read, file):
    """The reading, unless it came with a warning or was refused."""
    try:
        reading = read(file)
    except InputError as error:
        assert str(error).startswith(str(file.path))
        return None
    return None if reading.warnings else reading


def agree(one, other, fields):
    if fields == "links":
        return agree(one.links[0], other.links[0], "edges_s rate_bps")
    return all(np.array_equal(getattr(one, key), getattr(other, key)) for key in fields.split())


@pytest.mark.parametrize("sample", SAMPLES)
def test_a_cut_shows_unless_it_falls_between_rows(saved, sample):
    read, content, _ = SAMPLES[sample]
    packed = gzip.compress(content, mtime=0)
    random = np.random.default_rng(1)
    for end in random.integers(len(content), size=25):
        if passes_silently(read, saved(content[:end])):
            assert content[:end].rstrip(b" ").endswith(b"\n")
    for end in random.integers(len(packed), size=15):
        assert not passes_silently(read, saved(packed[:end]))


@pytest.mark.parametrize("sample", SAMPLES)
def test_damage_shows_or_changes_nothing(saved, sample):
    """Only a checksum can show one digit turned into another, so plain text gets other bytes."""
    read, content, fields = SAMPLES[sample]
    sound = passes_silently(read, saved(content))
    assert sound
    random = np.random.default_rng(2)
    for original, junk in [(content, b"\x01\x80\xffx?*"), (gzip.compress(content, mtime=0), None)]:
        for at in random.integers(len(original), size=25):
            damaged = bytearray(original)
            damaged[at : at + 3] = random.choice(list(junk or range(256)), 3).tolist()
            if reading := passes_silently(read, saved(bytes(damaged))):
                assert agree(reading, sound, fields), damaged


def test_a_cut_gzip_file_gives_its_whole_rows(saved):
    stored = gzip.compress(b"0.5 100\n1.5 200\n2.5 300\n", compresslevel=0)
    trace = read_packets(saved(stored[:-10]))
    assert trace.sizes_bits.tolist() == [800, 1600]
    assert "cut short" in trace.warnings[0]


@pytest.mark.parametrize(
    ("module", "limit", "pack", "message"),
    [
        (files, "MAX_BYTES", bytes, "GB unpacked"),
        (files, "MAX_BYTES", gzip.compress, "GB unpacked"),
        (files, "_LARGE_BYTES", gzip.compress, "200 times its size"),
        (text, "MAX_ROWS", gzip.compress, "100,000 lines"),
    ],
)
def test_a_file_past_a_limit_is_refused(saved, monkeypatch, module, limit, pack, message):
    monkeypatch.setattr(module, limit, 10_000)
    with pytest.raises(InputError, match=message):
        read_packets(saved(pack(b"0.5 1\n" * 100_000)))


def test_an_endless_line_is_refused(saved):
    with pytest.raises(InputError, match="a line is longer"):
        read_packets(saved("1" * 3_000_000))


@pytest.mark.parametrize(("name", "message"), [("gone", "no such file"), ("", "not a regular")])
def test_a_path_must_be_a_file(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        read_packets(TraceFile(path=tmp_path / name))


@pytest.mark.parametrize(
    "options", [{"encoding": "klingon"}, {"encoding": "hex"}, {"size_column": 0}]
)
def test_impossible_options_are_refused(options):
    with pytest.raises(ValidationError):
        TraceFile(path="trace.csv", **options)


def test_settings_and_records_load_no_heavy_library():
    check = (
        "import sys, netsim.traces.settings, netsim.traces.records;"
        "assert not {'pandas', 'pyarrow', 'dpkt'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", check], check=True)
