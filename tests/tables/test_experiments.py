"""Logs as experiments export them: users, totals so far, blanks, a file for each arm, and real times."""

import datetime

import numpy as np
import openpyxl
import polars as pl
import pytest

BY_ARM = {"arm": "arm", "value": "click"}
BY_COUNTS = {**BY_ARM, "trials": "views"}
START = datetime.datetime(2026, 3, 2)


def clicks(rows=3000, seed=0, **more):
    random = np.random.default_rng(seed)
    return pl.DataFrame(
        {"arm": random.choice(["a", "b"], rows), "click": random.integers(2, size=rows)} | more
    )


def daily(days=14, seed=0, **more):
    random = np.random.default_rng(seed)
    frame = pl.DataFrame({"date": [START.date() + datetime.timedelta(day) for day in range(days)]})
    for name, labels in {"arm": ["a", "b"], **more}.items():
        frame = frame.join(pl.DataFrame({name: labels}), how="cross", maintain_order="left_right")
    views = random.integers(150, 250, len(frame))
    return frame.with_columns(views=views, click=random.binomial(views, 0.05))


def doubts(log):
    return "\n".join(log.doubts)


class TestUsers:
    USERS = np.random.default_rng(1).integers(300, size=3000)

    @pytest.mark.parametrize("name", ["user_id", "userId", "fullVisitorId", "customer", "distinct_id", "uid"])
    @pytest.mark.parametrize("spell", [int, "u-{}".format])
    def test_ids_that_repeat_are_used(self, read, name, spell):
        log = read(clicks(**{name: list(map(spell, self.USERS))}), **BY_ARM)
        assert log.user_column == name and name not in log.left_out
        assert len(set(zip(log.users, self.USERS, strict=True))) == log.users.max() + 1 == 300
        assert "--user none" in "".join(log.notices)

    def test_they_follow_their_rows_and_change_no_fingerprint(self, read):
        frame = clicks(user_id=self.USERS, time=[START - datetime.timedelta(row) for row in range(3000)])
        log, plain = (read(frame, **BY_ARM, form="log", user=user) for user in ("user_id", "none"))
        assert len(set(zip(log.users, self.USERS[::-1], strict=True))) == 300
        assert (plain.users, plain.doubts, plain.fingerprint) == (None, [], log.fingerprint)

    def test_repeats_that_come_late_are_seen(self, read):
        assert read(clicks(user_id=np.arange(3000) % 2000), **BY_ARM, form="log").users.max() == 1999
        assert read(clicks(user_id=np.arange(3000)), **BY_ARM, form="log").users is None

    def test_a_row_with_no_id_is_a_user_of_its_own(self, read):
        log = read("who,arm,click\n7,a,1\n,b,0\n7.0,a,0\nNULL,b,1\n", **BY_ARM, user="who")
        assert log.users.tolist() == [0, 1, 0, 2]

    def test_labels_that_keep_to_one_arm_are_users_under_any_name(self, read):
        frame = clicks(shop=[f"shop {user}" for user in self.USERS]).with_columns(arm=self.USERS % 2)
        assert read(frame, **BY_ARM, form="log").user_column == "shop"

    def test_other_ids_raise_a_doubt_and_other_columns_none(self, read):
        frame = clicks(ticket_id=self.USERS, age=self.USERS % 60, user=["new", "old"] * 1500)
        log = read(frame, **BY_ARM, form="log")
        assert log.users is None and "--user ticket_id" in doubts(log) and "age" not in doubts(log)

    def test_an_id_for_unknown_users_raises_a_doubt(self, read):
        frame = clicks(user_id=self.USERS * (self.USERS > 150))
        assert "--na" in doubts(read(frame, **BY_ARM, form="log"))
        assert not read(frame.cast(pl.String).with_columns(click=0.5), **BY_ARM, form="log", na="0").doubts


class TestTotalsSoFar:
    @pytest.mark.parametrize("options", [{}, {"cumulative": True}])
    @pytest.mark.parametrize("more", [{}, {"country": ["NO", "IT"]}])
    def test_they_read_as_the_daily_counts_do(self, read, options, more):
        days = daily(**more)
        totals = days.with_columns(pl.col("views", "click").cum_sum().over("arm", *more))
        log = read(totals, **BY_COUNTS, **options)
        assert log.fingerprint == read(days, **BY_COUNTS).fingerprint
        assert ("--no-cumulative" in doubts(log)) == (not options)
        assert read(totals.reverse().drop("date"), **BY_COUNTS, **options).decisions == days["views"].sum()
        assert read(totals, **BY_COUNTS, cumulative=False).decisions == totals["views"].sum()

    def test_daily_counts_are_left_alone(self, read):
        for seed in range(20):
            days = daily(7, seed).with_columns(pl.col("views").sort())
            assert read(days, **BY_COUNTS).decisions == days["views"].sum()

    def test_a_report_sorted_by_size_is_summed(self, read):
        rows = [
            f"{arm},{arm} word {size},{100 * 2**size},{2**size}\n" for size in range(8, 0, -1) for arm in "ab"
        ]
        assert read("arm,keyword,views,click\n" + "".join(rows), **BY_COUNTS).decisions == 102_000

    def test_a_few_rising_rows_raise_a_doubt(self, read):
        log = read(daily(3).with_columns(pl.col("views", "click").cum_sum().over("arm")), **BY_COUNTS)
        assert "(--cumulative)" in doubts(log)

    def test_totals_that_start_again_raise_a_doubt(self, read, refusal):
        monthly = pl.col("views", "click").cum_sum().over("arm", pl.col("date").dt.month())
        assert "(--cumulative)" in doubts(read(daily(45).with_columns(monthly), **BY_COUNTS))
        assert "row 61" in refusal(daily(45).with_columns(monthly), **BY_COUNTS, cumulative=True)

    def test_late_conversions_go_to_earlier_rows(self, read):
        source = "day,arm,views,click\n1,a,10,1\n1,b,10,0\n2,a,10,3\n2,b,11,4\n3,a,20,4\n3,b,11,5\n"
        log = read(source, **BY_COUNTS, cumulative=True)
        assert (log.trials.tolist(), log.values.tolist()) == ([10, 10, 1, 10], [3, 4, 1, 1])

    def test_a_slight_fall_corrects_the_rows_before(self, read):
        source = "day,arm,views,click\n1,a,100,9\n1,b,100,5\n2,a,200,8\n2,b,99,5\n3,a,300,12\n3,b,200,6\n"
        log = read(source, **BY_COUNTS, cumulative=True)
        assert (log.trials.tolist(), log.values.tolist()) == ([100, 99, 100, 100, 101], [8, 5, 0, 4, 1])

    def test_a_rising_value_with_no_trials_raises_a_doubt(self, read):
        frame = clicks().with_columns(pl.col("click").cum_sum().over("arm"))
        assert "only ever rises" in doubts(read(frame, **BY_ARM))


class TestBlankIsZero:
    def test_in_a_log(self, read, refusal):
        source = "arm,click\na,\nb,\na,1\nb,null\na,1\nb,\na,\n"
        assert "--missing zero" in refusal(source, **BY_ARM)
        log = read(source, **BY_ARM, missing="zero")
        assert (log.counts().tolist(), log.means().tolist()) == ([4, 3], [0.5, 0])

    def test_dropping_all_the_zeros_raises_a_doubt(self, read):
        assert "--missing zero" in doubts(read("arm,click\na,\nb,1\na,1\nb,\n", **BY_ARM, missing="drop"))

    def test_in_a_table(self, read):
        assert read("t,a,b\n1,,2\n2,3,\n", missing="zero").values(0, 2).tolist() == [[0, 2], [3, 0]]

    @pytest.mark.parametrize("row", ["a,,1", ",5,1", "a,5"])
    def test_nothing_but_an_outcome_becomes_zero(self, refusal, row):
        assert "line 3" in refusal(f"arm,views,click\na,9,1\n{row}\nb,9,2\n", **BY_COUNTS, missing="zero")


class TestArmsByName:
    @pytest.mark.parametrize(
        ("names", "arms"),
        [(["old.csv", "new.v2.csv"], ["new.v2", "old"]), (["y/log.csv", "x/log.csv"], ["x", "y"])],
    )
    def test_of_files(self, read, tmp_path, names, arms):
        for name, text in zip(names, ["click\n1\n0\n0\n0\n", "click\n1\n1\n"], strict=True):
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(text)
        log = read([tmp_path / name for name in names], arm="file", value="click")
        assert (log.arms, log.means().tolist()) == (arms, [1, 0.25])

    def test_a_column_of_that_name_wins(self, read):
        assert read("File,click\nx,1\ny,0\n", arm="file", value="click").arms == ["x", "y"]

    def test_of_sheets(self, read, refusal, tmp_path):
        book = openpyxl.Workbook()
        sheets = {"A": [["views", "click"], [10, 1], [30, 1]], "B": [["click", "views"], [5, 20]]}
        for title, rows in (sheets | {"Summary": [["arm", "rate"], ["A", 0.05], ["B", 0.25]]}).items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(path := tmp_path / "test.xlsx")
        options = BY_COUNTS | {"arm": "sheet"}
        assert "--arm sheet" in refusal(path)
        assert "'Summary'" in refusal(path, **options)
        log = read(path, **options, columns="A,B")
        assert (log.name, log.arms, log.means().tolist()) == ("test.xlsx", ["A", "B"], [0.05, 0.25])


class TestTimes:
    HOURS = np.random.default_rng(2).integers(40 * 24, size=600)
    STAMPS = pl.Series(np.datetime64(START) + HOURS.astype("timedelta64[h]"))

    @pytest.mark.parametrize(
        ("columns", "hours"),
        [
            ({"when": STAMPS}, 1),
            ({"when": STAMPS.dt.strftime("%d.%m.%Y %H:%M")}, 1),
            ({"timestamp": STAMPS.dt.epoch("ms")}, 1),
            ({"date": STAMPS.dt.strftime("%Y%m%d")}, 24),
            ({"day": HOURS // 24}, 24),
            ({"experiment_day": HOURS // 24}, 24),
            ({"day": [f"Day {day}" for day in HOURS // 24]}, 24),
            ({"week": HOURS // 168}, 168),
            ({"hour": HOURS % 24, "date": STAMPS.dt.date()}, 1),
            ({"date": STAMPS.dt.date(), "time": STAMPS.dt.time()}, 1),
            ({"day": HOURS // 24, "hour": HOURS % 24}, 1),
            ({"month": STAMPS.dt.month(), "when": STAMPS}, 1),
        ],
        ids=range(12),
    )
    def test_real_times_order_the_rows_and_have_a_unit(self, read, columns, hours):
        log = read(clicks(600, **columns).with_columns(click=self.HOURS // hours), **BY_ARM, form="log")
        assert log.values.tolist() == sorted(self.HOURS // hours)
        passed = (log.times - log.times[0]) * log.time_unit / 3600
        np.testing.assert_allclose(passed, (log.values - log.values[0]) * hours)

    def test_a_counter_has_no_unit_and_row_order_no_times(self, read):
        assert read(clicks(round=np.arange(3000)), **BY_ARM, time="round", form="log").time_unit is None
        assert read(clicks().sort("arm"), **BY_ARM).times is None

    def test_a_trailing_separator_is_no_time(self, read):
        assert read("arm,click,\na,1,\nb,0,\na,0,\n", **BY_ARM).decisions == 3

    def test_the_day_of_the_month_is_no_time(self, read):
        log = read(clicks(9000, day=np.arange(9000) // 100 % 30 + 1), **BY_ARM, form="log")
        assert log.times is None and "--time day" in doubts(log)

    def test_a_learners_pending_decisions_keep_their_times(self, read):
        times = [START + datetime.timedelta(day) for day in range(5)]
        columns = {"id": range(5), "time": times, "arm": list("ababa"), "probability": 0.5}
        log = read(pl.DataFrame(columns | {"value": [1, 0, None, 1, 0], "user": list("xyyzx")}))
        assert (log.is_learners, log.users.tolist()) == (True, [0, 1, 2, 0])
        assert ((log.pending_times - log.times[0]) * log.time_unit).tolist() == [2 * 86400]
