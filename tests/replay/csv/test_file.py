import csv
import io
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rarewatch.errors import RarewatchError
from rarewatch.replay.csv.file import read_csv

NOON = 1_706_702_400
"""2024-01-31 12:00 UTC."""
HEADER = "time,link,failures,trials\n"
ROWS = f"{NOON + 60},Zürich,1,2000\n{NOON},007,0,30\n"
CLEAN = HEADER + ROWS
EXPECTED = [
    {"time": NOON + 60, "link": "Zürich", "failures": 1, "trials": 2000},
    {"time": NOON, "link": "007", "failures": 0, "trials": 30},
]


@pytest.fixture
def read(tmp_path):
    def run(content, columns=None, labels=("link",), **options):
        path = tmp_path / "h.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        names, rows = read_csv(path, columns or {}, labels, **options)
        return [dict(zip(names, row, strict=True)) for row in rows]

    return run


@pytest.fixture
def column(read):
    """Reads a file in which one column holds these cells, and gives that column back."""

    def run(name, cells, delimiter=";", **options):
        rows = [{"time": NOON, "link": "a", "failures": 0, "trials": 1} | {name: cell} for cell in cells]
        text = io.StringIO()
        csv.writer(text, delimiter=delimiter).writerows([rows[0], *(row.values() for row in rows)])
        return [row[name] for row in read(text.getvalue(), **options)]

    return run


SAVED = {
    **{name: CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{f"delimiter {mark!r}": CLEAN.replace(",", mark) for mark in (";", "\t", "|", " , ")},
    **{f"line end {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",,\n")},
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "titles": 'Errors; by time, per "link\ntime,today\n\n' + CLEAN,
    "code page in the title": "Zürich\n".encode("cp1252") + CLEAN.encode(),
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "comments and footnote": f"# {HEADER}# a, b\n{ROWS}(2 rows)\n",
    "rule": f"{HEADER}----,----,---,---\n{ROWS}",
    "header twice": f"{HEADER}\ufeff{CLEAN}",
    "letter case": HEADER.upper() + ROWS,
    "formula quotes": CLEAN.replace("007", '="007"'),
    "other columns": "note," + HEADER + "".join(f'"a,\nb",{row}\n' for row in ROWS.split()),
    "short rows": HEADER.replace("\n", ",note\n") + ROWS,
    "no last line end": CLEAN.rstrip(),
    "total": CLEAN + "\nTotal,,1,2030\n",
    "total as a label": CLEAN + ',Grand Total:,1,"2,030"\n',
    "total without a word": CLEAN + ",,1,2030\n",
    "several closing rows": CLEAN + "Summe (2),,1,2030\nAverage,,0.5,1015\n(2 rows)\n",
    "serial apart": "Date,Time,link,failures,trials\n45322,0.500694,Zürich,1,2000\n45322,0.5,007,0,30",
    "date apart": "Date,Time,link,failures,trials\n31/1/2024,12:01,Zürich,1,2000\n31/1/2024,12:00,007,0,30",
}


@pytest.mark.parametrize("name", SAVED)
def test_a_file_gives_the_same_rows_however_it_was_saved(read, name):
    assert read(SAVED[name]) == EXPECTED


def test_a_code_page_is_read_once_it_is_named(read):
    assert read(CLEAN.encode("cp1252"), encoding="cp1252") == EXPECTED


def test_columns_are_mapped_in_any_case_and_outrank_our_names(read):
    text = f"When,Port,CRC Errors,ok,trials,failures,epoch\n{NOON},p,1,9,x,y,010\n"
    columns = {"TIME": "when", "link": "PORT", "failures": "crc_errors", "successes": "OK"}
    assert read(text, columns) == [{"time": NOON, "link": "p", "failures": 1, "successes": 9, "epoch": "010"}]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CLEAN.encode("cp1252"), {}, r"h.csv:2: link: 'Z\?rich' .*--encoding"),
        (CLEAN, {"encoding": "klingon"}, "--encoding klingon is not known"),
        (CLEAN, {"timezone": "Mars"}, "--timezone Mars is not known"),
        (CLEAN, {"columns": {"crc": "failures"}}, "our name comes first"),
        (CLEAN, {"columns": {"epoch": "boot"}}, "h.csv:1: no column is named 'boot' among 'time', 'link'"),
        ("Title\n" + CLEAN.replace("failures", "failure"), {}, "h.csv:2: .*--column failures=failure"),
        (CLEAN.replace("trials", "bits"), {}, "--column trials=NAME"),
        (CLEAN, {"columns": {"trials": "8*trials"}}, "--column does no arithmetic"),
        (CLEAN.replace("time", "t"), {}, "--column time=NAME"),
        (CLEAN.replace("trials", "trials,trials"), {}, "2 columns are named 'trials'"),
        (CLEAN.replace("2000", "2,000"), {}, "h.csv:2: the row has 5 cells and the header 4"),
        (CLEAN.replace("Zürich", '"Zürich'), {}, "h.csv:2: a double quote is not closed"),
        (CLEAN.replace("Zürich", '"Zürich').replace("007", '007"'), {}, "h.csv:2: a double quote"),
        (CLEAN[:-4], {}, "h.csv:3: the file ends in the middle of this row"),
        (f"{HEADER}Site B\n{ROWS}", {}, "h.csv:2: 'Site B' is not a row"),
        (f"{CLEAN}Total,,1,2030\n{ROWS}", {}, "h.csv:4: time: 'Total' is not a date"),
        (CLEAN + ",Bern,1,2000\n", {}, "h.csv:4: time: '' is not a date"),
        (HEADER, {}, "no rows follow the header"),
        ("\n", {}, "the file is empty"),
        (b"PK\x03\x04", {}, "a spreadsheet .* save it as CSV"),
    ],
)
def test_a_file_that_cannot_be_read_for_certain_names_the_line_and_the_cure(read, content, options, message):
    with pytest.raises(RarewatchError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1.500E+03", "1,500E+03"], {}, [1500, 1500]),
        ([str(2**70 + 1), "1e24", "12.0", "-3", "2.5"], {}, [2**70 + 1, 10**24, 12, -3, Decimal("2.5")]),
        (
            ["", "n/a", "NaN", "1,23,4", "10²", "9" * 5000],
            {},
            [None, "n/a", "NaN", "1,23,4", "10²", "9" * 5000],
        ),
        (["1 234", "1\xa0234", "1'234", "1_234", "12,34,567"], {}, [1234, 1234, 1234, 1234, 1234567]),
        (["1,234", "1,234,567"], {}, [1234, 1234567]),
        (["1.234", "1.234.567,00"], {}, [1234, 1234567]),
        (["1.000", "12.5"], {}, [1, Decimal("12.5")]),
        (["1.000"], {"decimal": ","}, [1000]),
        (["1.000"], {"decimal": "."}, [1]),
        (["21,289"], {"delimiter": ","}, [21289]),
    ],
)
def test_counts_are_exact_and_what_is_no_number_stays_text(column, cells, options, expected):
    assert column("trials", cells, **options) == expected


@pytest.mark.parametrize(
    ("name", "cells", "delimiter"),
    [
        ("trials", ["5", "1.234"], ";"),
        ("trials", ["5", "1,234"], "\t"),
        ("trials", ["5", "1.234"], ","),
        ("trials", ["1,5", "1.234", "2.5"], ";"),
        ("trial_rate", ["5", "1,234"], ","),
    ],
)
def test_a_separator_that_nothing_settles_is_not_guessed(column, name, cells, delimiter):
    with pytest.raises(RarewatchError, match=rf"h.csv:3: {name}: '{cells[1]}' could be .*--decimal"):
        column(name, cells, delimiter)


def test_one_column_settles_the_separator_of_another(read):
    (row,) = read(f"time;link;failures;trials;threshold\n{NOON};a;1.000;21.289;0,5 %\n")
    assert (row["failures"], row["trials"], row["threshold"]) == (1000, 21289, 0.005)


def test_thresholds_are_rates(column):
    cells = ["1e-12", "0.1%", "5 ppm", "0,001", "", "NULL", "7", "high"]
    assert column("threshold", cells) == [1e-12, 0.001, 5e-6, 0.001, None, None, "7", "high"]


def test_grouped_counts_of_any_size_come_back(column):
    @given(st.lists(st.integers(0, 10**24), max_size=5), st.sampled_from(",. '"))
    def check(counts, separator):
        counts = [*counts, 1_000_000]
        assert column("trials", [f"{count:,}".replace(",", separator) for count in counts]) == counts

    check()


SPELLINGS_OF_NOON = """
    2024-01-31T12:00:00Z | 2024-01-31 12:00 | 2024-01-31 13:00:00.000+01:00 | 2024-01-31 07:00:00-05
    2024-01-31 12:00:00 UTC | 2024-01-31 17:30:00 +0530 | 2024-01-31 12:00:00 +0000 UTC | 20240131T120000Z
    2024/1/31 12:00 | 2024.01.31 12:00 | 2024年1月31日 12:00 | 20240131120000 | 202401311200 | 20240131 12:00
    31/01/2024 12:00 | 31.01.2024 12.00.00 | 31-1-2024, 12:00 | 1/31/2024 12:00:00 PM | 1/31/24 12:00 p.m.
    31 Jan 2024 12:00 | 31-JAN-24 12:00 | January 31st, 2024 at 12:00 pm | Wed, 31 Jan 2024 12:00:00 GMT
    Wed Jan 31 12:00:00 UTC 2024 | Wed Jan 31 12:00:00 2024 | 31/Jan/2024:05:00:00 -0700
    Wed Jan 31 2024 13:00:00 GMT+0100 (Central European Standard Time) | Jan 31, 2024 @ 12:00:00.000
    1706702400 | 1706702400.0 | 1706702400000 | 1706702400000000 | 1706702400000000000 | 1,706,702,400
"""


@pytest.mark.parametrize(
    "cell", [cell.strip() for cell in SPELLINGS_OF_NOON.strip().replace("\n", "|").split("|")]
)
def test_usual_spellings_of_a_time_agree(column, cell):
    assert column("time", [cell]) == [NOON]


def utc(*parts):
    return datetime(*parts, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["01/02/2024", "13/02/2024"], {}, [utc(2024, 2, 1), utc(2024, 2, 13)]),
        (["01/02/2024", "02/13/2024"], {}, [utc(2024, 1, 2), utc(2024, 2, 13)]),
        (["01/02/2024"], {"date_order": "dmy"}, [utc(2024, 2, 1)]),
        (["01/02/24"], {"date_order": "mdy"}, [utc(2024, 1, 2)]),
        (["03/03/2024"], {}, [utc(2024, 3, 3)]),
        (["2024-02", "Mar 2024", "04/2024", "202405"], {}, [utc(2024, month, 1) for month in (2, 3, 4, 5)]),
        (["1/31/2024 12:05 AM", "2024-01-31 24:00"], {}, [utc(2024, 1, 31, 0, 5), utc(2024, 2, 1)]),
        (["31.01.2024 12:00:00,25", "1706702400250"], {}, [NOON + 0.25] * 2),
        (["0", "30"], {}, [0, 30]),
        (["0", "45322", "90000"], {}, [0, 45322, 90000]),
        # Microsoft's own example of a serial date is 40729, for 5 July 2011.
        (["40729", "40729,04167"], {}, [utc(2011, 7, 5), utc(2011, 7, 5, 1)]),
        (["45322.5000028935"], {}, [NOON + 0.25]),
        (["45322.54167"], {"timezone": "Europe/Oslo"}, [NOON]),
        (["2024-01-31 13:00", "2024-01-31 12:00Z", str(NOON)], {"timezone": "Europe/Oslo"}, [NOON] * 3),
        (["2024-01-31 07:00"], {"timezone": "-05:00"}, [NOON]),
        (["2023-10-29 02:30 CET"], {"timezone": "Europe/Oslo"}, [utc(2023, 10, 29, 1, 30)]),
    ],
)
def test_the_column_or_a_flag_settles_a_time(column, cells, options, expected):
    assert column("time", cells, **options) == expected


OSLO = {"timezone": "Europe/Oslo"}


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (
            ["03/03/2024", "01/02/2024"],
            {},
            ":3: time: '01/02/2024' could be 1 February 2024 or 2 Jan.*--date-order",
        ),
        (["24-01-31"], {}, "could be 24 January 2031 or 31 January 2024"),
        (["13/01/2024", "01/13/2024"], {}, ":3: .* another order"),
        (["01/13/2024"], {"date_order": "dmy"}, "no date with --date-order dmy"),
        (["2024-02-30"], {}, "not a date and time"),
        (["2024-01-31 25:00"], {}, "not a date and time"),
        (["12:00"], {}, "not a date and time"),
        ([str(NOON), ""], {}, ":3: time: '' is not a date"),
        (["20240131", "20241301"], {}, ":3: .* not a date like those in the other rows"),
        (["0001-01-01"], {}, "not from 1970 to 2200"),
        (["45322.5", "31/01/2024"], {}, ":2: .* a serial date among written ones"),
        ([*map(str, range(45322, 45342)), "0"], {}, ":22: time: '0' is no serial date"),
        (["45322", "45323", "0"], {}, ":4: time: '0' is no serial date"),
        (["1706702999999999999999999999999999999.46"], {}, "is no Unix time"),
        (["2023", "2024"], {}, "seconds or a year"),
        (["2024013112"], {}, "Unix time or a date and an hour"),
        (["1.7067E+12"], {}, "rounded by a spreadsheet"),
        ([str(NOON), "0"], {}, ":3: time: '0' is no Unix time"),
        ([str(NOON), "1.5e300"], {}, ":3: .* is no Unix time"),
        (["2024-01-31 12:00 CST"], {}, "is in CST.*--timezone"),
        (["2024-03-31 02:30"], OSLO, "never came in Europe/Oslo.*--timezone"),
        (["2023-10-29 01:30", "2023-10-29 02:30", "2023-10-29 03:30"], OSLO, ":3: .* came twice.*--timezone"),
        ([f"2023-10-29 02:{minute}" for minute in ("00", "00", "30", "30")], OSLO, "came twice"),
        (
            [f"2023-10-29 {clock}" for clock in ("01:00", "04:00", "02:30", "02:10", "05:00")],
            OSLO,
            "came twice",
        ),
    ],
)
def test_a_time_in_doubt_is_not_guessed(column, cells, options, message):
    with pytest.raises(RarewatchError, match=message):
        column("time", cells, **options)


@pytest.mark.parametrize("step", [1, -1])
def test_rows_in_time_order_settle_the_repeated_hour(read, step):
    start = datetime(2023, 10, 28, 23, tzinfo=UTC)
    moments = [start + timedelta(minutes=20 * poll) for poll in range(12) for _ in "ab"][::step]
    local = (moment.astimezone(ZoneInfo("Europe/Oslo")) for moment in moments)
    text = HEADER + "".join(f"{moment:%F %T},{row % 2},0,1\n" for row, moment in enumerate(local))
    assert [row["time"] for row in read(text, **OSLO)] == [moment.timestamp() for moment in moments]


@pytest.mark.parametrize(
    ("name", "time", "failures", "trials", "first_time"),
    [
        ("router_ports", "time", "crc_errors", "bytes_received", utc(2019, 5, 19, 7, 3, 12, 402000)),
        ("docsis_fec", "unix_time", "corrected", "total", 1764823704),
        ("nhs_ae", "period", "breaches", "attendances", utc(2017, 3, 1)),
    ],
)
def test_public_data_sets_are_read_whole(shared, name, time, failures, trials, first_time):
    path = shared / f"data/{name}.csv"
    names, rows = read_csv(path, {"time": time, "failures": failures, "trials": trials}, [])
    with path.open() as file:
        plain = [(int(row[failures]), int(row[trials])) for row in csv.DictReader(file)]
    assert names == ["failures", "trials", "time"]
    assert [row[:2] for row in rows] == plain
    assert rows[0][2] == first_time
