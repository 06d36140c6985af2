"""What an earlier release stored still opens. The files in `stored` are never edited."""

from pathlib import Path

import pytest

import optsim

FORMAT_1 = Path(__file__).parent / "stored" / "format-1"


def test_a_result_folder_loads_whole():
    result = optsim.load(FORMAT_1 / "run")
    assert result.summary["strategies"]["s"]["pnl"] == pytest.approx(
        result.attribution.iloc[:, 2:].sum().sum()
    )
    assert result.fills["price"].tolist()[:2] == [119, 5000]
    assert str(result.equity["time"].iloc[-1]) == "2024-05-21 16:00:00"


@pytest.mark.parametrize("overrides", [{}, {"market.quotes": str(FORMAT_1 / "quotes.parquet")}])
def test_its_scenario_and_converted_quotes_give_the_same_numbers(overrides):
    stored = optsim.load(FORMAT_1 / "run").summary["strategies"]["s"]
    again = optsim.run(FORMAT_1 / "run" / "scenario.yaml", overrides=overrides).summary[
        "strategies"
    ]["s"]
    assert {key: again[key] for key in stored} == pytest.approx(stored)
