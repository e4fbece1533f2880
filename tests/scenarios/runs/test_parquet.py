"""Parquet copies of the large tables, against the CSV files."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from scenarios import InputError, Run
from scenarios.report.run.reading import warm_up_trace
from scenarios.results import parquet
from scenarios.results.run import EXACT_FLOATS
from scenarios.results.tables import LARGE_TABLES, csv_bytes, file_name
from tests.scenarios.small import NO_TRAINING, contents, run

PARQUET = {"export.parquet": True}
ALL_TABLES = NO_TRAINING | {"export.packets": True, "mobility.model": "waypoint"}
ALL_TABLES |= {"link.shared_bandwidth_hz": 600e3, "round.deadline_s": 1.0}


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return run(tmp_path_factory.mktemp("plain"), ALL_TABLES)


@pytest.fixture(scope="module")
def copied(tmp_path_factory):
    return run(tmp_path_factory.mktemp("copied"), ALL_TABLES, PARQUET)


@pytest.mark.parametrize("name", LARGE_TABLES)
def test_a_copy_has_the_values_and_types_of_the_csv(plain, copied, name):
    assert not list(plain.folder.glob("*.parquet"))
    assert contents(copied.folder)[file_name(name)] == contents(plain.folder)[file_name(name)]
    for table in (pd.read_parquet(copied.folder / f"{name}.parquet"), copied.table(name)):
        assert_frame_equal(table, plain.table(name), check_exact=True)


def test_the_copies_are_enough_to_read_a_run(plain, copied, tmp_path):
    folder = shutil.copytree(copied.folder, tmp_path / "run")
    for name in set(LARGE_TABLES) - {"clients"}:  # A run always needs that one.
        (folder / file_name(name)).unlink()
    bare = Run(folder)
    assert all(map(bare.has, LARGE_TABLES))
    np.testing.assert_equal(bare.metrics, plain.metrics)
    np.testing.assert_equal(warm_up_trace(bare, 3), warm_up_trace(plain, 3))
    assert len(plain.explain())
    assert_frame_equal(bare.explain(), plain.explain(), check_exact=True)


def test_a_copy_is_not_enough_to_make_a_run_longer(copied, tmp_path):
    folder = shutil.copytree(copied.folder, tmp_path / "run")
    (folder / "traffic.csv").unlink()
    before = contents(folder)
    with pytest.raises(InputError, match=r"traffic\.csv is missing"):
        run(folder, ALL_TABLES, PARQUET, {"training.rounds": 5})
    assert contents(folder) == before


def test_types_are_those_of_the_whole_file_and_chunks_are_those_of_pandas(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "_BLOCK_BYTES", 256)
    whole = np.arange(200)
    columns = {
        "whole": whole + 2**60,
        "late_fraction": np.where(whole == 190, 0.1 + 0.2, whole),
        "late_gap": np.where(whole == 190, np.nan, whole),
        "late_number": np.where(whole == 190, -np.inf, np.nan),
        "empty": np.nan,
        "word": np.where(whole % 3, "delivered", "NA"),
    }
    (source := tmp_path / "t.csv").write_bytes(csv_bytes(columns))
    parquet.convert(source, copy := tmp_path / "t.parquet")

    def of_csv(names=None, **options):
        exact = {"keep_default_na": False, "na_values": [""], **EXACT_FLOATS}
        return pd.read_csv(source, usecols=names, **exact, **options)

    assert_frame_equal(parquet.read(copy), of_csv(), check_exact=True)
    names = ["word", "whole"]
    for options in ({"nrows": 77}, {"nrows": 999}, {"dtype": {"word": "category", "x": str}}):
        assert_frame_equal(parquet.read(copy, names, **options), of_csv(names, **options))
    assert list(parquet.read(copy, nrows=0)) == list(columns)
    for options in ({"chunksize": 64}, {"chunksize": 50, "nrows": 120}):
        with parquet.read(copy, names, **options) as ours, of_csv(names, **options) as theirs:
            for chunk, expected in zip(ours, theirs, strict=True):
                assert_frame_equal(chunk, expected)
    with pytest.raises(ValueError, match="no columns"):
        parquet.read(copy, ["absent"])


def test_a_table_without_rows_gets_no_copy(tmp_path):
    for content in (b"", b"round,user\n"):
        (tmp_path / "t.csv").write_bytes(content)
        parquet.convert(tmp_path / "t.csv", tmp_path / "t.parquet")
        assert not (tmp_path / "t.parquet").exists()


def test_killed_at_each_copy_or_made_longer_it_has_the_same_files(copied, tmp_path, monkeypatch):
    out, killed, replace = tmp_path / "out", [], Path.replace

    def copy_then_replace(partial, path):
        if path.suffix == ".parquet":
            killed.append(shutil.copytree(out, tmp_path / path.name))
        return replace(partial, path)

    run(out, ALL_TABLES, PARQUET, {"training.rounds": 2})
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", copy_then_replace)
        run(out, ALL_TABLES, PARQUET)
    assert len(killed) == len(LARGE_TABLES)
    for folder in (out, killed[0], killed[-1]):
        assert contents(run(folder, ALL_TABLES, PARQUET).folder) == contents(copied.folder)


def test_two_workers(tmp_path):
    one, two = (run(tmp_path / str(workers), PARQUET, workers=workers) for workers in (1, 2))
    assert "clients.parquet" in contents(one.folder)
    assert contents(two.folder) == contents(one.folder)


def test_a_damaged_copy_and_one_that_is_not_ours(copied, tmp_path):
    folder = shutil.copytree(copied.folder, tmp_path / "run")
    (folder / "clients.parquet").write_bytes(b"mine")
    with pytest.raises(InputError, match="without it, the CSV is read"):
        Run(folder).table("clients")
    with pytest.raises(InputError, match="was changed after"):
        run(folder, ALL_TABLES, PARQUET)
    (tmp_path / "traffic.parquet").write_bytes(b"mine")
    with pytest.raises(InputError, match="is in the way"):
        run(tmp_path, ALL_TABLES, PARQUET)
