"""Dates and times as seconds, against Python's own calendar."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nrsa_cli.common.dates import (
    DAY_FIRST,
    MONTH_FIRST,
    BadDate,
    Calendar,
    column_seconds,
    duration_text,
    is_moment,
)

START = datetime(2024, 3, 11, 22, 30, tzinfo=UTC)


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M",
        "%Y-%m-%dT%H:%M:%S.000Z",
        "%Y/%m/%d %H:%M:%S",
        "%m/%d/%Y %I:%M %p",
        "%d/%m/%Y %H:%M",
        "%d/%m/%y %H:%M",
        "%d.%m.%Y %H:%M:%S",
        "%d-%b-%Y %H:%M",
        "%b-%d-%Y %H:%M:%S",
        "%B %d, %Y %H:%M",
    ],
)
@pytest.mark.parametrize("count", [6, 100], ids=["settled by midnight", "settled by the 13th"])
def test_a_column_gives_seconds_since_1970(form, count):
    moments = [START + timedelta(minutes=30 * n) for n in range(count)]
    assert column_seconds([one.strftime(form) for one in moments], Calendar()) == [
        one.timestamp() for one in moments
    ]


def test_a_zone_counts():
    assert column_seconds(["2024-03-12T00:30+02:00"], Calendar()) == [START.timestamp()]


def test_times_alone_run_on_past_midnight():
    assert column_seconds(["23:00", "23:59:30", "0:30"], Calendar()) == [82800, 86370, 88200]


@pytest.mark.parametrize("texts", [["01/02/2024", "01/03/2024"], ["03/04/2024 10:00", "03/04/2024 11:00"]])
def test_a_day_and_a_month_that_could_be_swapped_need_a_key(texts):
    with pytest.raises(BadDate, match="dates: day-first"):
        column_seconds(texts, Calendar())
    for order, form in ((DAY_FIRST, "%d/%m/%Y"), (MONTH_FIRST, "%m/%d/%Y")):
        expected = datetime.strptime(texts[0][:10], form).replace(tzinfo=UTC).timestamp()
        assert column_seconds(texts, Calendar(order))[0] // 86400 == expected // 86400


@pytest.mark.parametrize(
    "texts",
    [["13/01/2024", "01/14/2024"], ["2024-02-28", "2024-02-30"], ["2024-01-01", "10:00"], ["10:00", "7"]],
)
def test_a_column_that_mixes_clocks_names_the_row(texts):
    with pytest.raises(BadDate) as raised:
        column_seconds(texts, Calendar())
    assert raised.value.row == 1


@pytest.mark.parametrize("text", ["2.4.1", "1/2", "1e-5", "12", "1:5", "mayday"])
def test_other_text_is_no_date(text):
    assert not is_moment(text)


def seconds_of(moments):
    return [one.replace(tzinfo=one.tzinfo or UTC).timestamp() for one in moments]


@pytest.mark.parametrize(
    "form",
    [
        "%m/%d %H:%M",
        "%d/%m %H:%M",
        "%y-%m-%d %H:%M",
        "%y/%m/%d %H:%M",
        "%y.%m.%d %H:%M",
        "%d-%m-%y %H:%M",
        "%m/%d/%y %I:%M\u202f%p",
        "%d %b %Y\xa0%I:%M\xa0%p",
    ],
)
@given(st.sampled_from([(2023, 12, 31), (2024, 6, 1), (2024, 2, 28), (2011, 1, 31)]), st.integers(2, 40))
def test_a_short_date_gives_the_right_steps_or_is_refused(form, day, count):
    moments = [datetime(*day, 23) + timedelta(hours=2 * n) for n in range(count)]
    try:
        seconds = column_seconds([one.strftime(form) for one in moments], Calendar(year=day[0]))
    except BadDate as refusal:
        assert "dates: day-first" in str(refusal)
        assert count < 3 or day == (2024, 6, 1)
    else:
        assert seconds == seconds_of(moments)


def test_a_leap_day_may_follow_new_year():
    texts = [f"{datetime(2023, 12, 20) + timedelta(n):%m/%d} 0:00" for n in range(80)]
    assert set(np.diff(column_seconds(texts, Calendar()))) == {86400}


@pytest.mark.parametrize("zone", ["+02", "+0200", " +0200", " +02:00", "-03", " -0330", " -1000"])
def test_a_zone_in_any_spelling(zone):
    expected = datetime.fromisoformat(f"2024-06-01T10:00{zone.strip()}").timestamp()
    assert column_seconds([f"2024-06-01 10:00:00{zone}"], Calendar()) == [expected]


@pytest.mark.parametrize("hours", [[0, 1, 2, 4, 8, 16], [0, 4, 8, 12, 16], [1, 3, 5, 7, 9, 11, 13, 15]])
def test_replicates_are_not_taken_for_two_days(hours):
    with pytest.raises(BadDate, match="replicate") as raised:
        column_seconds([f"{hour}:00" for hour in hours * 2], Calendar())
    assert raised.value.row == len(hours)


def test_a_clock_runs_on_for_days():
    assert column_seconds([f"{n % 24}:00" for n in range(0, 80, 2)], Calendar())[-1] == 78 * 3600


@given(st.lists(st.floats(-1e6, 1e6), min_size=1))
def test_durations_come_back_as_they_were(seconds):
    assert column_seconds(list(map(duration_text, seconds)), Calendar()) == pytest.approx(seconds, abs=1e-9)
