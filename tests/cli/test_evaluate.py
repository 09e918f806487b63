"""`tropostream evaluate`. The SA46 scores were computed apart from this code.

At JOZ2, 998.8 hPa, 17.2 °C and 46 % (9.01 hPa) give 2.2727 + 0.0897 = 2.3624 m by Saastamoinen's formulas.
"""

import csv
import statistics
from datetime import UTC, datetime
from html.parser import HTMLParser

import pytest

from tests.support.builders import JOZ2, NOON, iso

HEADER = "time,pressure_hpa,temperature_c,humidity_pct,ztd_m"
PLACED = f"station,lat_deg,lon_deg,height_m,{HEADER}"
RAW = "--model", "saastamoinen"


def rows(count=60, start=NOON):
    return [
        (start + 1800 * n, 998 + n % 7 / 10, 17 + n % 5 / 2, 46.5 + n % 3, 2.36 + n % 11 / 1000)
        for n in range(count)
    ]


def lines(values, stamp=iso):
    return [f"{stamp(time)},{p:.1f},{t:.1f},{h:.1f},{ztd:.4f}" for time, p, t, h, ztd in values]


def spelled(form):
    return lambda time: datetime.fromtimestamp(time, UTC).strftime(form)


@pytest.fixture
def write(tmp_path):
    def run(name, *text, encoding="utf-8"):
        (tmp_path / name).write_text("\n".join(text) + "\n", encoding=encoding)
        return tmp_path / name

    return run


@pytest.fixture
def evaluate(cli, tmp_path):
    """Runs the command, and adds its files to the result."""

    def table(name):
        with (tmp_path / "out" / f"{name}.csv").open(encoding="utf-8") as file:
            return list(csv.DictReader(file))

    def run(*words):
        result = cli("evaluate", *words, "--out", tmp_path / "out")
        if result.status == 0:
            result.scores = {(row["model"], row["output"]): row for row in table("overall")}
            result.stations, result.months = table("by_station"), table("by_month")
            result.left_out = {row["reason"]: int(row["rows"]) for row in table("left_out")}
            result.html = (tmp_path / "out/report.html").read_text(encoding="utf-8")
        return result

    return run


def bias_mm(result):
    assert result.status == 0, result.err
    return float(result.scores["saastamoinen", "raw"]["bias_mm"])


def test_sa46_2019(data, evaluate):
    result = evaluate(data / "ztd/SA46_2019.csv")
    expected = {"saastamoinen": (-21.2, 38.1), "hopfield": (-22.5, 40.9), "hopfield-height": (-65.1, 73.7)}
    for model, figures in expected.items():
        row = result.scores[model, "raw"]
        assert (float(row["bias_mm"]), float(row["rmse_mm"])) == pytest.approx(figures, abs=0.3)
    assert "taking positions from" in result.err
    assert "gpt3 cannot run" in result.err
    assert len({row["month"] for row in result.months}) == 12
    assert len(result.html) < 200_000


def test_checking_saves_a_station_with_a_failing_barometer(data, evaluate):
    result = evaluate(data / "ztd/KITT_2016.csv", data / "ztd/stations.csv", *RAW)
    checked, raw = (float(result.scores["saastamoinen", kind]["rmse_mm"]) for kind in ("checked", "raw"))
    assert checked < 0.85 * raw
    assert "is a list of stations" in result.err


def test_the_world_file_is_ranked(data, evaluate):
    result = evaluate(data / "ztd/world_2012-05-25.csv", "--grid", f"gpt3={data / 'grids/gpt3_5.grd'}")
    rmse_mm = [float(row["rmse_mm"]) for row in result.scores.values()]
    assert rmse_mm == sorted(rmse_mm)
    assert ("gpt3", "no sensor") in result.scores
    assert {row["rows"] for row in result.scores.values()} == {"2558"}
    assert len({row["station"] for row in result.stations}) == 56


def test_scores_are_those_of_the_replayed_messages(cli, evaluate, write):
    values = rows()
    values[30] = (values[30][0], 700.0, *values[30][2:])
    path = write("a.csv", HEADER, *lines(values))
    model_m = [message["ztd_m"] for message in cli("replay", "--met", path, *JOZ2).messages]
    gnss_m = [row[4] for row in values]
    errors_mm = [1000 * (a - b) for a, b in zip(model_m, gnss_m, strict=True)]
    scores = evaluate(path, *JOZ2, *RAW).scores
    checked = scores["saastamoinen", "checked"]
    assert float(checked["bias_mm"]) == pytest.approx(statistics.mean(errors_mm), abs=0.006)
    assert float(checked["rmse_mm"]) == pytest.approx(
        statistics.mean(e * e for e in errors_mm) ** 0.5, abs=0.006
    )
    assert float(checked["correlation"]) == pytest.approx(statistics.correlation(model_m, gnss_m), abs=1e-5)
    assert float(scores["saastamoinen", "raw"]["rmse_mm"]) > 80


def test_every_row_left_out_has_one_reason(evaluate, write):
    def row(minute, weather="998.8,17.2,46", ztd="2.3624", place="JOZ2,52.0978,21.0324,152.52"):
        return f"{place},{iso(NOON + 60 * minute)},{weather},{ztd}"

    path = write(
        "a.csv",
        PLACED,
        *(row(0), row(0), row(1, "-99.9,17.2,46"), row(2, "998.8,-999.9,46"), row(3, ztd="")),
        *(row(4, ztd="0"), row(5, ztd="2362.4"), row(6, place="LOST,,,"), row(7).replace("2026", "x")),
        row(8, "998.8,-273.15,46"),
    )
    result = evaluate(path, *RAW)
    assert result.left_out == {
        "duplicate epoch": 1,
        "incomplete weather": 2,
        "no GNSS delay": 1,
        "impossible GNSS delay (outside 0.5 to 3.2 m)": 2,
        "unknown station": 1,
        "unreadable row": 1,
        "weather that gives a formula no value": 1,
    }
    assert bias_mm(result) == pytest.approx(0, abs=0.3)
    assert "Rows left out: 9" in result.out
    assert "line 10" in result.err


@pytest.mark.parametrize(
    ("form", "encoding", "european"),
    [
        ("%d.%m.%Y %H:%M", "utf-8-sig", True),
        ("%m/%d/%Y %I:%M %p", "utf-16", False),
        ("%d-%b-%Y %H:%M:%S", "cp1252", True),
    ],
)
def test_csv_as_spreadsheets_save_it(evaluate, write, form, encoding, european):
    expected = evaluate(write("a.csv", HEADER, *lines(rows())), *JOZ2, *RAW).scores
    body = [line.split(",") for line in lines([*rows(), (0, -99.9, -999.9, 50, 2.3)], spelled(form))]
    if european:
        text = [";".join([time, *(cell.replace(".", ",") for cell in rest)]) for time, *rest in body]
    else:
        text = [",".join(cells) for cells in body]
    header = HEADER.replace(",", ";") if european else HEADER
    path = write("b.csv", "Météo export", "", header, *text, encoding=encoding)
    assert evaluate(path, *JOZ2, *RAW).scores == expected


def test_an_ambiguous_day_and_month_is_refused_by_name(evaluate, write):
    path = write("a.csv", HEADER, *lines(rows(5, NOON - 20 * 86400), spelled("%d/%m/%Y %H:%M")))
    result = evaluate(path, *JOZ2)
    assert result.status == 1
    assert "day and month are ambiguous in '05/06/2026 12:00': give --date-order" in result.err
    assert evaluate(path, *JOZ2, "--date-order", "dmy").months[0]["month"] == "2026-06"


def rinex_met(height_m):
    return (
        f"{'     2.11           METEOROLOGICAL DATA':60}RINEX VERSION / TYPE",
        f"{'JOZEFOSLAW':60}MARKER NAME",
        f"{'     3    PR    TD    HR':60}# / TYPES OF OBSERV",
        f"{0:14.4f}{0:14.4f}{0:14.4f}{height_m:14.4f} PR SENSOR POS XYZ/H",
        f"{'':60}END OF HEADER",
        " 26  6 25 11 50  0  998.0   17.2   46.0",
        " 26  6 25 12  1  0  998.8   17.2   46.0",
    )


SINEX = (
    "%=TRO 2.00",
    "+SITE/ID",
    " JOZ200POL  A 12204M002 P                         21.032400  52.097800   152.520",
    "-SITE/ID",
    "+TROP/SOLUTION",
    "*STATION__ ____EPOCH_____ TROTOT STDDEV",
    " JOZ200POL 2026:176:43200 2362.4    1.0",
    " JOZ200POL 2026:176:46800 2362.4    1.0",
    "-TROP/SOLUTION",
)


# Ten metres of air at 17 °C and 999 hPa weigh 1.175 hPa, which is 2.7 mm of delay.
@pytest.mark.parametrize(("barometer_m", "expected_mm"), [(0, 0), (142.52, -2.7), (1.5, 0)])
def test_rinex_met_pairs_with_sinex(evaluate, write, barometer_m, expected_mm):
    files = write("joz21760.26m", *rinex_met(barometer_m)), write("week.tro", *SINEX)
    result = evaluate(*files, *RAW)
    assert [float(row["bias_mm"]) for row in result.scores.values()] == pytest.approx(
        [expected_mm] * 2, abs=0.3
    )
    assert result.left_out == {"no weather within 300 s": 1}
    assert ("is not moved" in result.err) == (barometer_m == 1.5)
    assert evaluate(*files, *RAW, "--tolerance", 3600).left_out == {}
    assert "2 × no weather within 30 s" in evaluate(*files, *RAW, "--tolerance", 30).err


def test_another_stations_weather_is_not_borrowed(evaluate, write):
    result = evaluate(write("pots1760.26m", *rinex_met(0)), write("week.tro", *SINEX))
    assert {output for _, output in result.scores} == {"no sensor"}
    assert "weather, and no GNSS delays, for POTS" in result.err


def test_cost716_brings_its_own_weather(evaluate, write):
    path = write(
        "cost.dat",
        *(
            "COST-716 V2.2",
            "JOZ2 12204M002",
            "",
            "   52.097800   21.032400     152.520     121.161       0.000",
        ),
        *("25-JUN-2026 12:00:00", "XYZ_", "   15   60  360", "00000075", "   1"),
        " 12  0  0 FFFFFFFF 2362.4    2.0   -9.9   -9.9  998.8  290.4   46.0 999.99 999.99",
    )
    assert bias_mm(evaluate(path, *RAW)) == pytest.approx(0, abs=0.5)


def test_files_with_no_names_are_one_station_at_the_site(evaluate, write):
    weather = write("met.csv", HEADER.removesuffix(",ztd_m"), f"{iso(NOON)},998.8,17.2,46")
    status = write("rover.stat", "$TROP,2424,388818.000,6,1,2.3624,0.0030")
    assert bias_mm(evaluate(weather, status, *JOZ2, *RAW)) == pytest.approx(0, abs=0.1)
    assert "give --stations FILE or --site" in evaluate(weather, status).err


def test_one_site_is_refused_for_two_stations(evaluate, write):
    path = write("a.csv", "station,time,ztd_m", f"A,{iso(NOON)},2.3", f"B,{iso(NOON)},2.3")
    assert "--site is one place, and the files hold A, B" in evaluate(path, *JOZ2).err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--model", "hopfield,nope"), "unknown zenith model 'nope'"),
        (("--model", "gpt3"), "--grid gpt3=PATH"),
        (("--fallback", "nope"), "unknown fallback"),
        (("--model", "unb3m", "--weather", "gpt"), "takes no weather"),
        (("--grid", "gpt3=absent.grd"), "cannot be the gpt3 grid"),
    ],
)
def test_a_choice_that_cannot_run_is_refused(evaluate, write, words, message):
    result = evaluate(write("a.csv", HEADER, *lines(rows(3))), *JOZ2, *words)
    assert result.status == 1
    assert message in result.err


def test_named_formulas_are_each_checked_or_take_a_models_weather(evaluate, write):
    words = (
        write("a.csv", HEADER, *lines(rows())),
        *JOZ2,
        "--model",
        "hopfield,hopfield-height",
        "--model",
        "mops",
    )
    scores = evaluate(*words).scores
    for model in ("hopfield", "hopfield-height"):
        raw, checked = (float(scores[model, kind]["bias_mm"]) for kind in ("raw", "checked"))
        assert checked == pytest.approx(raw, abs=0.1)
    assert {model for model, _ in evaluate(*words, "--weather", "gpt").scores} == {
        "hopfield+gpt",
        "hopfield-height+gpt",
        "mops",
    }


def test_a_station_outside_a_models_domain(evaluate, write):
    [line] = lines(rows(1))
    path = write("a.csv", PLACED, f"LOW,52,21,150,{line}", f"HIGH,28,87,6000,{line}")
    assert "saastamoinen-1972 cannot run at HIGH" in evaluate(path).err
    assert evaluate(path, "--model", "saastamoinen-1972").left_out == {
        "outside the domain of saastamoinen-1972": 1
    }


def test_names_stay_text_and_the_report_stays_small_and_alone(evaluate, write):
    names = ["=1+1", "@A", "A;=B", "<script>x</script>", "1E10", *(f"S{n}" for n in range(900))]
    body = [f"{name},52,21,{n},{lines(rows(1, NOON - n * 5e5))[0]}" for n, name in enumerate(names)]
    result = evaluate(write("a.csv", PLACED, *body), *RAW)
    assert {"'=1+1", "'@A", "A;'=B", "'1E10"} < {row["station"] for row in result.stations}
    tags, attributes = set(), set()

    class Page(HTMLParser):
        def handle_starttag(self, tag, attrs):
            tags.add(tag)
            attributes.update(name for name, _ in attrs)

    Page().feed(result.html)
    assert "&lt;SCRIPT&gt;" in result.html
    assert "svg" in tags
    assert not tags & {"script", "link", "img"}
    assert not attributes & {"src", "href"}
    assert len(result.html) < 600_000
