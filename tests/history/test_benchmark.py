"""The parts of the history benchmark that take a user's file, and that judge a store's answers."""

import re

import pytest

from tests.bench.history import csv_log
from tests.bench.history.contender import WrongAnswer, expect_means
from tests.bench.history.readings import ROOMS, rooms

TABLE = "when,Temp °C,CO2\n2024-03-10 13:01:00,-1.5,\n2024-03-10 13:00:00,21,450.5\n"
ONE_PM = 1_710_075_600


@pytest.fixture
def read(tmp_path):
    def write_and_read(data):
        path = tmp_path / "log.csv"
        path.write_bytes(data if isinstance(data, bytes) else data.encode())
        return csv_log.read(path)

    return write_and_read


@pytest.mark.parametrize(
    "data",
    [
        TABLE,
        TABLE.encode("utf-16"),
        "\ufeff" + TABLE.replace("\n", "\r\n\r\n"),
        "sep=;\n" + TABLE.replace(",", "; "),
        TABLE.replace(" 13:01:00", "T15:01:00+02:00"),
        TABLE.replace("\n", ",remark\n"),
    ],
)
def test_a_log_is_read_in_the_usual_forms(read, data):
    log = read(data)
    assert log.times == [ONE_PM, ONE_PM + 60]
    assert log.rows == [{"temp_c": 21, "co2": 450.5}, {"temp_c": -1.5}]
    assert len(rooms(log).readings) == 2 * ROOMS


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "needs a header"),
        (TABLE.encode("latin-1"), "line 1 is not UTF-8"),
        (TABLE.partition("\n")[2], "line 1 holds readings"),
        ("A title\n" + TABLE, "remove any title"),
        (TABLE.replace("CO2", "temp c"), "two columns are named like"),
        (TABLE.replace("2024-03-10", "10/03/2024"), "write times year first"),
        (TABLE.replace("13:01", "13:00"), "line 3: an earlier row has the same second"),
        (TABLE.replace("450.5", '"450,5"'), "line 3: '450,5' in the column co2"),
        (TABLE.replace("450.5", "450,5"), "line 3: it has 4 cells"),
        (TABLE.replace("2024", "2999"), "not between 1970 and now"),
        (TABLE.replace("2024", "2020", 1), "too many for one series"),
    ],
)
def test_an_odd_file_is_refused_with_the_reason(read, data, message):
    with pytest.raises(csv_log.OddFile, match=re.escape(message)):
        read(data)


@pytest.mark.parametrize("found", [{0: 20.0}, {0: 20.0, 3600: 21.001}, {0: 20.0, 7200: 21.0}])
def test_a_missing_or_wrong_mean_fails_the_run(found):
    with pytest.raises(WrongAnswer):
        expect_means("means", found, {0: 20.0, 3600: 21.0})
