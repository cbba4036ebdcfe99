"""Headers, times, cells and containers, as other programs write them."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
import zstandard
from babel.dates import format_date

from shiftwatch import InputError
from shiftwatch.connectors.files.cells import months
from shiftwatch.connectors.files.columns.planner import Known
from shiftwatch.connectors.files.formats import packing
from shiftwatch.connectors.files.formats.opener import Opener
from shiftwatch.connectors.files.options import ReadOptions
from shiftwatch.connectors.files.source import Input
from shiftwatch.connectors.files.table import Table

VALUES = np.random.default_rng(2).normal(20, 3, (60, 2)).round(2)
TIMES = [datetime(2024, 5, 19, 6) + timedelta(hours=hour) for hour in range(60)]
FRAME = pd.DataFrame(VALUES, pd.Index(TIMES, name="time"), ["flow", "temp"])
CSV = FRAME.to_csv()
BODY = CSV.partition("\n")[2]
BARE = "".join(f"{a},{b}\n" for a, b in VALUES)


@pytest.mark.parametrize(
    "text",
    [
        "#group,false,true\n#datatype,dateTime:RFC3339,double,double\n" + CSV,
        "yyyy-mm-dd,l/s,°C\n" + CSV,
        "datetime64,float64,int32\n" + CSV,
        "Source,Time Zone,Elevation\nmodel,-7,1650\n" + CSV,
        '"TOA5","Mast","CR300"\n"TIMESTAMP","flow","temp"\n"TS","l/s","Deg C"\n"","Avg","Smp"\n' + BODY,
        "latitude,longitude\n52.5,13.4\n\nflow,temp\n" + BARE,
        "Station,Height\nnorth,12\nflow,temp\n" + BARE,
        "(l/s),(K)\nflow,temp\n" + BARE,
        # Another table below.
        CSV + "\nday,low,high\n" + "2024-05-19,1,2\n" * 200,
        CSV + "\nalarm,count\n" + "high,2\n" * 5,
        CSV + "\nDaily means\ntime,flow,temp\n2024-05-19,1,2\n2024-05-20,1,2\n",
        CSV + "Forecast,,\n" + CSV,
        "flow,temp\n" + BARE + "\nmin,max\n1,2\n",
        # The same table again, as in files joined end to end.
        "Log of Monday\n" + FRAME[:30].to_csv() + "\nLog of Tuesday\n" + FRAME[30:].to_csv(),
        FRAME[:30].to_csv() + "\nalarm,low,high\nx,1,2\n\n" + FRAME[30:].to_csv(),
    ],
    ids=range(15),
)
def test_the_header_and_the_end_of_the_table_are_found(read, text):
    table = read(text)
    assert table.names == ("flow", "temp")
    np.testing.assert_array_equal(table.values, VALUES)
    assert "Skipped" not in table.notes


def test_a_long_second_table_is_left_out_and_can_be_asked_for(read):
    text = CSV + "\nday,low,high\n" + "2024-05-19,1,2\n" * 30_000
    assert len(read(text).values) == 60
    assert "--header 63" in read(text).notes
    assert read(text, header=63).values.shape == (30_000, 2)


@pytest.mark.parametrize(
    "header",
    [
        "Price,A,A,B,B\nTicker,x,y,x,y\nDate,,,,\n",
        ",A,,B,\ntime,x,y,x,y\n",
        ",A,A,B,B\n,x,y,x,y\n",
        "time,A,A,B,B\n,x,y,x,y\n,kg,kg,kg,kg\n",
    ],
)
def test_two_rows_of_names_are_joined(read, header):
    assert read(header + pd.concat([FRAME, FRAME], axis=1).to_csv(header=False)).names == (
        "A.x",
        "A.y",
        "B.x",
        "B.y",
    )


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("MESS_DATUM", "%Y%m%d%H"),
        ("time", "%Y%m%d%H"),
        ("obs", "%Y%m%d%H"),
        ("Year;Month;Day;Hour;Minute", "%Y;%m;%d;%H;%M"),
        ("YY;MM;DD;hh;mm;ss", "%y;%m;%d;%H;%M;%S"),
        ("YEAR;MO;DY;HR", "%Y;%m;%d;%H"),
        ("Tag;Monat;Jahr;Stunde", "%d;%m;%Y;%H"),
        ("year;doy;hour", "%Y;%j;%H"),
        ("YYYYMMDD;HH", "%Y%m%d;%H"),
        ("date;hour", "%Y-%m-%d;%H"),
        ("Date;Time", "%d/%m/%Y;%H.%M.%S"),
        ("Date;Time", "%d.%m.%y;%H.%M.%S"),
        ("when", "%d.%m.%Y %H.%M.%S"),
        ("when", "%Y-%m-%d %H.%M"),
        ("Date;Time", "%d/%m/%Y;%H.%M"),
        ("Date;Time", "%Y%m%d;%H%M"),
        ("<DATE>;<TIME>", "%Y%m%d;%H%M%S"),
    ],
)
def test_times_in_parts_and_packed(read, header, form):
    table = read(
        f"{header};x\n" + "".join(f"{t:{form}};{x}\n" for t, x in zip(TIMES, VALUES[:, 0], strict=True))
    )
    assert (table.names, table.times.tolist()) == (("x",), TIMES)


@pytest.mark.parametrize("order", [1, -1])
def test_times_keep_their_offsets_on_the_fast_path_too(series, order):
    times = pd.date_range("2024-03-20", periods=30_000, freq="min", tz="Europe/Berlin")
    rows = series(pd.Series(1.5, times, name="x")[::order].to_csv()).rows[""]
    np.testing.assert_array_equal(rows.times, times.tz_convert(None))
    assert rows.offsets.tolist() == [time.utcoffset().seconds for time in times]


def test_a_feed_that_the_first_release_read_wrongly_goes_on_as_it_was():
    """Its saved rows are known by those names and times, and its new rows would otherwise seem old."""
    text = "stamp,flow\n,l/s\n" + "".join(
        f"{t:%Y%m%d%H},{x}\n" for t, x in zip(TIMES, VALUES[:, 0], strict=True)
    )
    known = Known(header=[0, "l/s"], channels=["l/s"], time=[0])
    table = Table(Opener(Input("-"), ReadOptions(), print), iter([text.encode()]), known=known)
    assert (table.channels, next(table.batches()).ticks[0]) == (("l/s",), 2024051906 * 10**6)
    assert not table.known.packed_hours


def test_parts_without_names_and_months_in_words(read):
    table = read("".join(f"{t:%Y %m %d %H %M} {x}\n" for t, x in zip(TIMES, VALUES[:, 0], strict=True)))
    assert (table.names, table.times.tolist()) == ((5,), TIMES)
    for header, cells in (
        ("Jahr;Monat", ["Januar", "Februar", "März"]),
        ("year;period", ["M01", "M02", "M03"]),
    ):
        table = read(f"{header};x\n" + "".join(f"2024;{cell};1.5\n" for cell in cells))
        assert table.times.tolist() == [datetime(2024, month, 1) for month in (1, 2, 3)]


def test_a_whole_table_keeps_the_clock_that_changes_in_it(read):
    times = pd.date_range("2024-03-29", periods=120, freq="h", tz="Europe/London")
    text = pd.Series(1.5, times, name="x").to_csv()
    assert [time.isoformat() for time in read(text).times] == [time.isoformat() for time in times]
    days = read(text, shaping={"every": "1d", "aggregate": "count", "timezone": "Europe/London"})
    assert days.values[:4, 0].tolist() == [24, 24, 23, 24]
    assert {time.hour for time in days.times} == {0}


def test_what_only_looks_like_a_part_of_a_date_is_not_one(read):
    epoch = read("time,x\n" + "".join(f"{1_801_011_000 + n},{x}\n" for n, x in enumerate(VALUES[:20, 0])))
    assert epoch.times[0].year == 2027
    days = "".join(f"2024,1,{n + 1},{n * 7 % 9},{n * 5 % 11}\n" for n in range(30))
    assert read("year,month,day,min,max\n" + days).names == ("min", "max")


@pytest.mark.parametrize("style", ["medium", "long", "full"])
def test_the_months_of_every_language(read, style):
    days = [datetime(2023, month, 14 + month) for month in range(1, 13)]
    for language in set(months.LANGUAGES) - {"hu", "fi"} if style == "full" else months.LANGUAGES:
        text = "".join(
            f"{format_date(day, style, language)}\t{x}\n" for day, x in zip(days, VALUES[:, 0], strict=False)
        )
        times = read("date\tx\n" + text).times
        assert times is not None, text
        assert times.tolist() == days, text


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["980 ms", "1.02 s", "870 ms", "2 mins", "500 µs", "3 ms"], [980, 1020, 870, 120_000, 0.5, 3]),
        (["1000 MiB", "1.5 GiB", "900 MiB", "512 KiB"], [1000, 1536, 900, 0.5]),
        (["900 B/s", "1.2 kB/s", "950 B/s"], [900, 1200, 950]),
        (["1.5 kW", "800 W", "2.5 kW", "1 MW"], [1.5, 0.8, 2.5, 1000]),
        (["512Mi", "1Gi", "256Mi"], [512, 1024, 256]),
        ([f'"+01{n}0,1"' for n in range(6)] + ['"-0012,5"'], [100, 110, 120, 130, 140, 150, -12]),
        ([f'"+01{n}0,{n}"' for n in range(6)], [100, 110.1, 120.2, 130.3, 140.4, 150.5]),
    ],
)
def test_units_that_scale_and_values_with_flags(read, cells, values):
    rows = "".join(f"{time},{cell}\n" for time, cell in zip(TIMES, cells, strict=False))
    assert read("time,x\n" + rows).values[:, 0].tolist() == values


def test_a_unit_of_another_thing_is_a_bad_row(read):
    assert "another unit" in read("x,y\n" + "5 MB,1\n6 MB,2\n" * 3 + "7 Mb,3\n").notes


def zipped(**files):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


def written(write):
    write(file := io.BytesIO())
    return file.getvalue()


def tar():
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))
    return file.getvalue()


PACKED = {"bzip2": bz2.compress, "xz": lzma.compress, "zstd": zstandard.compress}
CONTAINERS = {name: pack(CSV[:700].encode()) + pack(CSV[700:].encode()) for name, pack in PACKED.items()} | {
    "zip": zipped(data=CSV),
    "zip with notes": zipped(readme="About\n", meta="id,height\n1,2\n", data=CSV),
    "zip of days": zipped(b=FRAME[30:].to_csv(), a=gzip.compress(FRAME[:30].to_csv().encode())),
    "zip of Parquet": zipped(data=FRAME.to_parquet()),
    "Feather": written(FRAME.reset_index().to_feather),
    "packed Feather": gzip.compress(written(lambda file: FRAME.reset_index().to_feather(file, chunksize=7))),
    "records": written(lambda file: np.save(file, FRAME.to_records())),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_containers(read, name):
    table = read(CONTAINERS[name])
    assert (table.names, table.times.tolist()) == (("flow", "temp"), TIMES)
    np.testing.assert_array_equal(table.values, VALUES)


@pytest.mark.parametrize("array", [VALUES, np.asfortranarray(VALUES), VALUES[:, 0], VALUES.astype(">f4")])
def test_arrays(read, array):
    np.testing.assert_array_equal(
        read(written(lambda file: np.save(file, array))).values, array.reshape(60, -1)
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        *((pack(CSV.encode())[:-30], f"cannot be read as {name}") for name, pack in PACKED.items()),
        (b"\x89HDF\r\n\x1a\n" + bytes(50), "HDF5.*to_parquet"),
        (b"SQLite format 3\0" + bytes(50), "SQLite.*sqlite3 -csv"),
        (b'<?xml version="1.0"?>\n<a b="1"/>', "XML.*read_xml"),
        (zipped(export="<data>\n <row x='1'/>\n</data>"), "XML"),
        (tar(), "tar archive"),
        (written(lambda file: np.save(file, np.zeros((2, 2, 2)))), "not rows by columns"),
        (written(lambda file: np.save(file, np.array([{}]))), "not rows by columns"),
        (written(lambda file: np.save(file, VALUES))[:-9], "cannot be read as a .npy array"),
        (
            gzip.compress(gzip.compress(bz2.compress(lzma.compress(gzip.compress(b"1\n"))))),
            "packed more than",
        ),
        (bz2.compress(b"1" * 5_000_000), "longer than the limit"),
        (gzip.compress(b"PAR1\x15" + bytes(3_000_000)), "over the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_read_is_refused_by_name(read, monkeypatch, content, message):
    monkeypatch.setattr(packing, "MAX_SPOOLED", 1_000_000)
    with pytest.raises(InputError, match=message):
        read(content)


def test_names_in_angle_brackets_are_not_xml(read):
    assert read("<DATE>\t<OPEN>\n2024-01-01\t1.5\n2024-01-02\t2.5\n").names == ("<OPEN>",)


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "Europe/London"])
def test_the_days_of_a_whole_table_are_those_of_its_own_clock(read, zone):
    times = pd.date_range("2024-03-29", "2024-04-02 23:00", freq="h", tz=zone)
    days = read(pd.Series(1.5, times, name="x").to_csv(), shaping={"every": "1d", "aggregate": "count"})
    counts = pd.Series(1, times).resample("D").sum()
    assert (days.times.tolist(), days.values[:, 0].tolist()) == (counts.index.tolist(), counts.tolist())


@pytest.mark.parametrize(
    ("shaping", "message"),
    [
        ({"every": 0}, "every must be from 1us"),
        ({"every": "1d", "timezone": "Mars/Olympus"}, "timezone must be a name"),
        ({"every": "1d", "aggregate": {"flwo": "sum"}}, "aggregate names 'flwo'.*did you mean 'flow'"),
    ],
)
def test_bad_options_of_bars_are_refused(read, shaping, message):
    with pytest.raises(InputError, match=message):
        read("time,flow\n2024-03-01,1.5\n2024-03-02,2.5\n", shaping=shaping)
