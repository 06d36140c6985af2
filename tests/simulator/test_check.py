import pandas as pd
import pytest
from typer.testing import CliRunner

from helpers import MON, THU, TUE, quotes
from optsim.cli import app
from optsim.pricing import black_scholes


@pytest.fixture
def cli(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: CliRunner().invoke(app, arguments)


def test_a_quote_files_report(cli):
    quotes(
        (MON, "5000 C", 100, 101, 5000),
        (MON, "5010 C", 103, 104, 5000),
        (MON, "5020 C", 90, 91, 5000),
        (MON, "5020 C", 90, 91, 5000),
        (MON, "5030 C", 9, 8, 5000),
        (THU, "5000 P", 1, 2, 3000),
        ("2024-05-18", "5000 C", 100, 101, 5000),
        ("2024-05-19", "5000 C", 100, 101, 5000),
    ).to_csv("q.csv", index=False)
    done = cli("check", "q.csv")
    assert done.exit_code == 0
    for words in (
        "8 rows of option quotes, read as product spx; 3 snapshots from 2024-05-17 to 2024-05-23",
        "canonical layout",
        "No quotes for 2 sessions: 2024-05-21, 2024-05-22",
        "duplicate (first at {}q.csv, line 5",
        "crossed (first at {}q.csv, line 6",
        "holiday (first at {}q.csv, line 9",
        "is 3,000, after a spot of 5,000",
        "spread bought for a credit (most, 2.00, at SPXW 2024-06-21 5010 C",
        "spread sold for more than its width (most, 2.00, at SPXW 2024-06-21 5020 C",
        "butterfly bought for a credit (most, 7.00, at SPXW 2024-06-21 5010 C",
        "ask well below intrinsic value",
    ):
        assert all(part in done.output for part in words.split("{}")), words


def test_sound_quotes_show_no_arbitrage(cli):
    rows = [
        (MON, f"{strike} {right}", price, price, 5000)
        for strike in (3000, 4000, 4900, 5000, 5025, 7000)
        for right in "CP"
        for price in [float(black_scholes(right == "C", 5000, strike, 32 / 365, 0.3, 0.05).price)]
    ]
    quotes(*rows).to_csv("q.csv", index=False)
    assert "warning" not in cli("check", "q.csv").output


def test_a_series_report(cli):
    days = [MON, TUE, THU, "2024-05-24", "2024-05-28"]
    pd.DataFrame({"Date": days, "Close": [90, 30, 91, 92, 93]}).to_csv("d.csv", index=False)
    output = cli("check", "d.csv", "--product", "spx").output
    assert "2 implausible jumps: the first on 2024-05-21, from 90 to 30" in output
    assert "No value for 1 session: 2024-05-22" in output


def test_check_and_convert_take_settings(cli):
    table = quotes(("05/06/2024", "5000 C", 1, 2, 5000)).rename(columns={"bid": "compra"})
    table.to_csv("q.csv", index=False)
    settings = ("--set", "market.date_order=day_first", "--set", "columns.bid=compra")
    assert cli("check", "q.csv").exit_code == 2
    assert "2024-06-05" in cli("check", "q.csv", *settings).output
    assert cli("convert", "q.csv", "--to", "q.parquet", *settings).exit_code == 0
    assert "2024-06-05" in cli("check", "q.parquet").output
    assert cli("convert", "q.csv", "--to", "q.parquet", *settings).exit_code == 2
