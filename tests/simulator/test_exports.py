"""Brokers' exports of positions. Every file here is made up."""

import csv
import gzip
import io
import re
from datetime import date
from math import isnan

import openpyxl
import pandas as pd
import pytest

from optsim.data.exports import is_export, read_export
from optsim.foundation.errors import InputError
from optsim.foundation.notes import Notes

THINKORSWIM = """\
Position Statement for 55501234 (Jo Roe) on 5/6/24 16:30:00

Income
Instrument,Qty,Days,Trade Price,Mark,Mrk Chng,P/L Open,BP Effect
/MESM24,+1,,5100.25,5206.50,+2.25,$531.25,"($1,265.00)"
"Micro E-mini S&P 500, Jun-24",+1,46,5100.25,5206.50,+2.25,$531.25,
/ZNM24,,,,,,$0.00,$0.00
1/1000 JUN 24 /OZNM24 108.5 PUT,-1,18,0''21,0''19,N/A,$31.25,
BRK/B,,,,,,$10.00,$0.00
BERKSHIRE HATHAWAY INC CL B,"-1,200",,410.00,404.92,+1.10,"$6,096.00",
100 17 MAY 24 402.5 CALL,+3,11,4.10,5.365,+.285,$379.50,
100 17 MAY 24 410 CALL,0,11,.00,1.05,-.05,$0.00,
RH,,,,,,$0.00,$0.00
RH,+2.5,,250.00,277.10,+1.00,$67.75,
100/25 (US$ 12.50) 17 MAY 24 250 PUT,+1,11,1.00,1.20,N/A,$20.00,

Hedges
Instrument,Qty,Days,Trade Price,Mark,Mrk Chng,P/L Open,BP Effect
SPX,,,,,,$0.00,$0.00
S&P 500 INDEX,0,,.00,5180.74,+52.95,$0.00,
100 (Quarterlys) 28 JUN 24 5000 PUT,-2,53,50.00,38.20,N/A,"$2,360.00",
100 21 JUN 24 [AM] 4900 PUT,+2,46,30.00,21.50,N/A,"($1,700.00)",

Cash & Sweep Vehicle,"($12,500.50)"
OVERALL P/L YTD,"$1,940.00"
BP ADJUSTMENT,$0.00
AVAILABLE DOLLARS,"$26,665.00"
"""
ACCOUNT_STATEMENT = """\
Account Statement for 55501234 (Jo Roe) since 5/1/24 through 5/6/24

Account Trade History
,Exec Time,Spread,Side,Qty,Pos Effect,Symbol,Exp,Strike,Type,Price,Net Price
,5/2/24 09:30:00,SINGLE,SELL,-9,TO OPEN,SPX,10 MAY 24,5000,PUT,3.50,3.50

Equities
Symbol,Description,Qty,Trade Price,Mark,Mark Value
KO,COCA COLA CO,+50,60.00,62.35,"$3,117.50"
,OVERALL TOTALS,,,,"$3,117.50"

Options
Symbol,Option Code,Exp,Strike,Type,Qty,Trade Price,Mark,Mark Value
SPX,SPXW240510P5000,10 MAY 24,5000,PUT,-9,3.50,.925,($832.50)
,OVERALL TOTALS,,,,,,,($832.50)

Futures Options
Symbol,Option Code,Exp,Strike,Type,Qty,Trade Price,Mark,Mark Value
/ESM24 1/50 MAY 24,/EW2K24P5000,/EW2K24,5000,PUT,+1,4.00,1.10,$55.00

Account Summary
Net Liquidating Value,"$65,406.20"
"""
ACTIVITY = """\
Statement,Header,Field Name,Field Value
Statement,Data,Period,"May 1, 2024 - May 6, 2024"
Account Information,Header,Field Name,Field Value
Account Information,Data,Name,Jo Roe
Account Information,Data,Account,U55501234
Cash Report,Header,Currency Summary,Currency,Total,Securities,Futures,
Cash Report,Data,Ending Cash,Base Currency Summary,9100.5,9100.5,0,
Cash Report,Data,Ending Cash,USD,9000,9000,0,
Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Mult,Cost Price,\
Close Price,Value,Code
Open Positions,Data,Summary,Stocks,USD,BRK B,"1,200",1,400,404.92,485904,
Open Positions,Data,Lot,Stocks,USD,BRK B,"1,000",,398,404.92,404920,LT
Open Positions,Data,Lot,Stocks,USD,BRK B,200,,410,404.92,80984,ST
Open Positions,Total,,Stocks,USD,,,,,,485904,
Open Positions,Data,Summary,Equity and Index Options,USD,SPXW 10MAY24 5000 P,-9,100,3.5,0.9,-810,
Open Positions,Data,Summary,Options On Futures,USD,ES 21JUN24 5000 P,1,50,40,38,1900,
Open Positions,Data,Summary,Futures,USD,ESM4,-1,50,5100,5206.5,-260325,
Open Positions,Data,Summary,Treasury Bills,USD,912797ZZ1 - United States Treasury,"5,000",1,98,99,\
4950,
Trades,Header,DataDiscriminator,Asset Category,Currency,Symbol,Date/Time,Quantity,T. Price
Trades,Data,Order,Stocks,USD,KO,"2024-05-02, 10:00:00",-10,61.5
Financial Instrument Information,Header,Asset Category,Symbol,Description,Underlying,Multiplier
Financial Instrument Information,Data,Equity and Index Options,SPXW  240510P05000000,\
SPXW 10MAY24 5000 P,SPX,100
"""
TWS = """\
Portfolio
Financial Instrument Description,Position,Currency,Market Price,Average Price,Security Type
KO,-50,USD,62.35,60.00,STK
PEP,0,USD,175.85,0.00,STK
BRK B  MAY2024 402.5 C [BRKB  240517C00402500 100],3,USD,5.37,4.10,OPT
ES     JUN2024 5000 P [ESM4 P5000 50],1,USD,38.00,40.00,FOP
MES    JUN2024,1,USD,5206.50,5100.25,FUT
EUR.USD,2000,USD,1.0770,1.0700,CASH
"""
FLEX = """\
ClientAccountID,CurrencyPrimary,AssetClass,Symbol,UnderlyingSymbol,Multiplier,Strike,Expiry,\
Put/Call,ReportDate,Quantity,MarkPrice,CostBasisPrice,Side,LevelOfDetail
U55501234,USD,STK,KO,,1,,,,20240506,50,62.35,60,Long,SUMMARY
U55501234,USD,STK,KO,,1,,,,20240506,50,62.35,60,Long,LOT
U55501234,USD,OPT,SPXW  240510P05000000,SPX,100,5000,20240510,P,20240506,-9,0.9,3.5,Short,SUMMARY
U55505678,USD,STK,KO,,1,,,,20240506,7,62.35,58,Long,LOT
U55505678,USD,FOP,ESM4 P5000,ESM4,50,5000,20240621,P,20240506,1,38,40,Long,SUMMARY
"""
WRAPPED_FLEX = """\
BOF,U55501234,Jo Roe's book,3,20240506,20240506,20240507;010203,100,100
BOA,U55501234
BOS,CRTT,Cash Report
HEADER,CRTT,ClientAccountID,CurrencyPrimary,EndingCash
DATA,CRTT,U55501234,BASE_SUMMARY,9100.5
DATA,CRTT,U55501234,USD,9000
EOS,CRTT,2,0
BOS,POST,Position; trade date basis
HEADER,POST,UnderlyingSymbol,Strike,Expiry,Put/Call,Quantity,MarkPrice
DATA,POST,KO,62.5,20240517,C,-4,0.55
EOS,POST,1,0
BOS,TRNT,Trades
HEADER,TRNT,Symbol,Quantity
DATA,TRNT,PEP,10
EOS,TRNT,1,0
EOA,U55501234
EOF,U55501234
"""
SCHWAB = """\
"Positions for All-Accounts as of 04:30 PM ET, 05/06/2024"

"Jo Roe ...234"
"Symbol","Description","Quantity","Price","Market Value","Cost Basis","Security Type",
"BRK/B","BERKSHIRE HATHAWAY","1,200","$404.92","$485,904.00","$480,000.00","Equity",
"KO 05/17/2024 62.50 C","CALL COCA COLA $62.5 EXP 05/17/24","-4","$0.55","-$220.00","-$300.00",\
"Option",
"KO1 05/17/2024 60.00 C","CALL COCA COLA ADJ","1","$2.00","$200.00","$100.00","Option",
"SWVXX","SCHWAB VALUE ADVANTAGE","1,000","$1.00","$1,000.00","$1,000.00","Cash and Money Market",
"Cash & Cash Investments","--","--","--","-$250.00","--","Cash and Money Market",
"Account Total","--","--","--","$486,634.00","$480,800.00","--",

Roe Trust, Jo Roe ...678
"Symbol","Description","Quantity","Price","Market Value","Cost Basis","Security Type",
"CASH","PATHWARD FINANCIAL","10","$52.00","$520.00","N/A","Equity",
"SWPPX","SCHWAB S&P 500 INDEX","10.125","$80.00","$810.00","$405.00","Mutual Fund",
"912797ZZ1","US TREASURY BILL","5,000","99.00","$4,950.00","$4,900.00","Fixed Income",
"Cash & Cash Investments","--","--","--","$50.00","--","Cash and Money Market",
"Account Total","--","--","--","$6,330.00","$5,305.00","--",
"""
FIDELITY = """\
Account Number,Account Name,Symbol,Description,Quantity,Last Price,Current Value,Cost Basis Total,\
Average Cost Basis,Type
Z55501234,Jo Roe,SPAXX**,HELD IN MONEY MARKET,,,$700.25,,,Cash,
Z55501234,Jo Roe,KO,COCA COLA CO,50,$62.35,$3117.50,$3000.00,$60.00,Cash,
Z55501234,Jo Roe,KO,COCA COLA CO,0.5,$62.35,$31.18,--,--,Margin,
Z55501234,Jo Roe, -KO240517C62.5,KO MAY 17 2024 $62.50 CALL,4,$0.55,$220.00,$300.00,$0.75,Margin,
Z55501234,Jo Roe,Pending Activity,,,,-$120.00,,
Z55505678,Roe IRA,FDRXX,FIDELITY GOVERNMENT CASH RESERVES,100,$1.00,$100.00,n/a,n/a,Cash,
Z55505678,Roe IRA,PEP,PEPSICO INC,-20,$175.85,-$3517.00,$3600.00,$180.00,Short,
Z55505678,Roe IRA,037833ZZ1,APPLE INC NOTE 3.25% 02/23/2026,2000,$97.10,$1942.00,--,--,Cash,

"The data and information in this spreadsheet is provided to you, solely for your use."

"Date downloaded 05/06/2024 4:30 PM ET"
"""
TASTYTRADE = """\
Account,Symbol,Type,Quantity,Exp Date,Strike Price,Call/Put,Underlying Last Price,Trade Price,\
Bid (Sell),Ask (Buy)
5WX55501,KO    240517C00062500,OPTION,-4,May 17 2024,62.5,Call,62.35,-0.75,0.50,0.60
5WX55501,./ZNM4 OZNM4 240524P108.5,FUTURES_OPTION,1,May 24 2024,108.5,Put,108'285,0''21,0''18,0''20
5WX55501,/MESM4,FUTURES,1,,,,5206.50,5100.25,5206.25,5206.50
5WX55501,BTC/USD,CRYPTO,0.01,,,,63000.00,60000.00,62990.00,63010.00
"""
TABLE = """\
Ticker,Expiry,Strike,Type,Side,Qty,Price
ko,,,Stock,long,50,62.35
KO,2024-05-17,62.5,Call,short,4,0.55
SPXW,2024-05-10,5000,Put,short,9,0.9
Cash,,,,,1500.5,
Total,,,,,63,
"""

# Each layout with its text, its positions, its cash, its date and its number of accounts
MAY_6 = date(2024, 5, 6)
LAYOUTS = {
    "thinkorswim": (
        THINKORSWIM,
        [
            ("/MESM24", "a future", 1),
            ("/ZNM24", "an option on a future", -1),
            ("BRK.B", "shares", -1200, 404.92, 410),
            ("BRK.B", "2024-05-17 402.5 C", 3, 5.365, 4.1),
            ("RH", "shares", 2.5, 277.1, 250),
            ("RH", "an adjusted option", 1),
            ("SPX", "SPXW 2024-06-28 5000 P", -2, 38.2, 50),
            ("SPX", "SPX 2024-06-21 4900 P", 2, 21.5, 30),
        ],
        (-12500.5, MAY_6, 1),
    ),
    "thinkorswim account statement": (
        ACCOUNT_STATEMENT,
        [
            ("KO", "shares", 50, 62.35, 60),
            ("SPX", "SPXW 2024-05-10 5000 P", -9, 0.925, 3.5),
            ("/EW2K24P5000", "an option on a future", 1),
        ],
        (None, MAY_6, 1),
    ),
    "Interactive Brokers activity statement": (
        ACTIVITY,
        [
            ("BRK.B", "shares", 1200, 404.92, 400),
            ("SPX", "SPXW 2024-05-10 5000 P", -9, 0.9, 3.5),
            ("ES", "an option on a future", 1),
            ("ESM4", "a future", -1),
            ("912797ZZ1", "a bond", 5000),
        ],
        (9100.5, MAY_6, 1),
    ),
    "Interactive Brokers TWS portfolio": (
        TWS,
        [
            ("KO", "shares", -50, 62.35, 60),
            ("BRK.B", "BRKB 2024-05-17 402.5 C", 3, 5.37, 4.1),
            ("ES", "an option on a future", 1),
            ("MES", "a future", 1),
            ("EUR.USD", "a currency", 2000),
        ],
        (None, None, 1),
    ),
    "Interactive Brokers Flex query": (
        FLEX,
        [
            ("KO", "shares", 50, 62.35, 60),
            ("SPX", "SPXW 2024-05-10 5000 P", -9, 0.9, 3.5),
            ("KO", "shares", 7, 62.35, 58),
            ("ESM4", "an option on a future", 1),
        ],
        (None, MAY_6, 2),
    ),
    "Interactive Brokers Flex query, wrapped": (
        WRAPPED_FLEX,
        [("KO", "2024-05-17 62.5 C", -4, 0.55, None)],
        (9100.5, MAY_6, 1),
    ),
    "Schwab": (
        SCHWAB,
        [
            ("BRK.B", "shares", 1200, 404.92, 400),
            ("KO", "KO 2024-05-17 62.5 C", -4, 0.55, 0.75),
            ("KO1", "an adjusted option", 1),
            ("CASH", "shares", 10, 52, None),
            ("SWPPX", "shares", 10.125, 80, 40),
            ("912797ZZ1", "a bond", 5000),
        ],
        (800, MAY_6, 2),
    ),
    "Fidelity": (
        FIDELITY,
        [
            ("KO", "shares", 50, 62.35, 60),
            ("KO", "shares", 0.5, 62.35, None),
            ("KO", "KO 2024-05-17 62.5 C", 4, 0.55, 0.75),
            ("PEP", "shares", -20, 175.85, 180),
            ("037833ZZ1", "a bond", 2000),
        ],
        (800.25, MAY_6, 2),
    ),
    "tastytrade": (
        TASTYTRADE,
        [
            ("KO", "KO 2024-05-17 62.5 C", -4, 0.55, 0.75),
            ("./ZNM4", "an option on a future", 1),
            ("/MESM4", "a future", 1),
            ("BTC/USD", "a cryptocurrency", 0.01),
        ],
        (None, None, 1),
    ),
    "a table": (
        TABLE,
        [
            ("KO", "shares", 50, 62.35, None),
            ("KO", "2024-05-17 62.5 C", -4, 0.55, None),
            ("SPXW", "SPXW 2024-05-10 5000 P", -9, 0.9, None),
        ],
        (1500.5, None, 1),
    ),
}


@pytest.fixture
def read(tmp_path):
    def read(text, notes=None):
        (tmp_path / "book.csv").write_text(text, encoding="utf-8")
        return read_export(tmp_path / "book.csv", notes or Notes())

    return read


def held(export):
    return [
        (line.underlying, line.unplaceable, line.quantity)
        if line.unplaceable
        else (line.underlying, str(line.contract or "shares"), line.quantity, *prices(line))
        for line in export.lines
    ]


def prices(line):
    return [None if isnan(price) else round(price, 9) for price in (line.mark, line.cost)]


def rewritten(text, separator, spell=str):
    rows = list(csv.reader(io.StringIO(text)))
    width, out = max(map(len, rows)), io.StringIO()
    padded = ([*map(spell, row), *[""] * (width - len(row))] for row in rows)
    csv.writer(out, delimiter=separator).writerows(padded)
    return out.getvalue()


def german(cell):
    is_number = re.fullmatch(r"[-+($]*[\d,.]+\)?", cell)
    return cell.translate(str.maketrans(",.", ".,")) if is_number else cell


def as_workbook(path, text):
    book = openpyxl.Workbook()
    book.active.title = "Jo Roe"
    for row in csv.reader(io.StringIO(text)):
        book.active.append([float(c) if re.fullmatch(r"[-+]?\d*\.?\d+", c) else c for c in row])
    book.save(path)


SAVERS = {
    "as exported": lambda path, text: path.write_text(text),
    "padded": lambda path, text: path.write_bytes(rewritten(text, ",").encode("utf-8-sig")),
    "UTF-16": lambda path, text: path.write_bytes(rewritten(text, "\t").encode("utf-16")),
    "German": lambda path, text: path.write_bytes(rewritten(text, ";", german).encode("cp1252")),
    "spaced out": lambda path, text: path.write_text(text.replace("\n", "\n\n")),
    "gzip": lambda path, text: path.write_bytes(gzip.compress(text.encode())),
    "Excel": as_workbook,
}


@pytest.mark.parametrize("saver", SAVERS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_however_it_is_saved(tmp_path, layout, saver):
    text, positions, facts = LAYOUTS[layout]
    path, notes = tmp_path / "book", Notes(strict=True)
    SAVERS[saver](path, text)
    export = read_export(path, notes)
    assert held(export) == positions
    assert (export.cash, export.date, export.accounts) == facts
    assert export.layout == layout.partition(",")[0]
    assert is_export(path)
    assert list(notes.digests) == [str(path)]
    assert not re.search(r"Roe|5550|\.\.\.\d", f"{export} {notes.assumptions}")


def test_a_line_keeps_its_place_and_what_the_file_states(read):
    line = read(TWS).lines[1]
    assert line.place == "book.csv, line 5"
    assert line.symbol == "BRK B  MAY2024 402.5 C [BRKB  240517C00402500 100]"
    assert (line.multiplier, line.currency) == (100, "USD")
    line = read(TASTYTRADE).lines[0]
    assert (line.bid, line.ask, line.currency) == (0.5, 0.6, "")
    assert isnan(line.multiplier)


def test_prices_of_underlyings(read):
    assert read(THINKORSWIM).spots == {"BRK.B": 404.92, "RH": 277.1, "SPX": 5180.74}
    assert read(TWS).spots == {"KO": 62.35, "PEP": 175.85}
    assert read(TASTYTRADE).spots == {"KO": 62.35}


@pytest.mark.parametrize(
    "symbol",
    [
        "XYZ   240517P00062500",
        "XYZ240517P00062500",
        "O:XYZ240517P00062500",
        "xyz 2024-05-17 62.5 put",
        ".XYZ240517P62.5",
        "-XYZ240517P62.5",
        "XYZ 05/17/2024 62.50 P",
        "XYZ 17MAY24 62.5 P",
        "XYZ MAY 17 2024 $62.50 PUT",
        "XYZ May 17 '24 $62.50 Put",
        "XYZ_051724P62.5",
        "XYZ    MAY2024 62.5 P [XYZ   240517P00062500 100]",
    ],
)
def test_spellings_of_an_option(read, symbol):
    assert held(read(f"symbol,quantity\n{symbol},(2)\n")) == [
        ("XYZ", "XYZ 2024-05-17 62.5 P", -2, None, None)
    ]


@pytest.mark.parametrize("symbol", ["BRK.B", "BRK/B", "BRK B", "brk-b"])
def test_spellings_of_a_class_of_shares(read, symbol):
    assert held(read(f"symbol,quantity\n{symbol},1\n"))[0][:2] == ("BRK.B", "shares")


@pytest.mark.parametrize("ticker", ["NA", "NAN", "C", "P", "BOND", "CORE", "BOF", "SUM", "IDXX"])
def test_tickers_that_look_like_something_else(read, ticker):
    export = read(f"symbol,quantity,price\n{ticker},3,20.5\nKO,1,62.35\n")
    assert held(export)[0] == (ticker, "shares", 3, 20.5, None)


@pytest.mark.parametrize(
    ("symbol", "reason"),
    [
        ("/ESM24", "a future"),
        ("ESM4", "a future"),
        ("./EW2K24P5000", "an option on a future"),
        ("EUR/USD", "a currency"),
        ("912828ZZ1", "a bond"),
        ("31617E471", "a security known only by its CUSIP"),
        ("XYZ1  240517P00062500", "an adjusted option"),
        ("XYZ May 62.5 put", "a symbol that is not understood"),
        ("XYZ240517P", "a symbol that is not understood"),
        ("Gold bars", "a symbol that is not understood"),
    ],
)
def test_what_cannot_be_placed_is_kept_with_the_reason(read, symbol, reason):
    (line,) = read(f"symbol,quantity\n{symbol},2\n").lines
    assert (line.symbol, line.contract, line.quantity, line.unplaceable) == (
        symbol,
        None,
        2,
        reason,
    )


def test_a_mark_is_the_files_own_or_the_mid_or_comes_from_the_value(read):
    export = read(
        "symbol,quantity,mark,last,bid,ask,market value,multiplier\n"
        "XYZ240517P60,-2,1.5,1.6,1.6,1.8,-380,\n"
        "XYZ240517P61,-2,,1.6,1.6,1.8,-380,\n"
        "XYZ240517P62,-2,,,1.6,1.8,-380,\n"
        "XYZ240517P63,-2,,,,,-380,\n"
        "XYZ240517P64,-2,,,,,-380,10\n"
        "XYZ240517P5,-2,0,,0,0.02,0,\n"
        "XYZ240517P4,-2,0,,,,0,\n"
    )
    assert [line.mark for line in export.lines] == [1.5, 1.6, 1.7, 1.9, 19, 0.01, 0]


def test_a_bare_cost_is_read_by_its_size_with_a_note(read):
    notes = Notes()
    export = read("symbol,quantity,price,cost\nXYZ240517P60,-2,1.5,-400\n", notes)
    assert export.lines[0].cost == 2
    assert "book.csv: column 'cost' is taken as the cost of a whole position" in notes.assumptions
    assert read("symbol,quantity,price,cost\nKO,50,62.35,60\n").lines[0].cost == 60


def test_a_report_over_several_days_gives_the_last(read):
    notes = Notes()
    export = read("ReportDate,Symbol,Quantity\n20240503,KO,5\n20240506,KO,7\n", notes)
    assert ([line.quantity for line in export.lines], export.date) == ([7], MAY_6)
    assert "2 dates" in notes.warnings[0]


def test_a_dated_table_beside_positions_is_not_added(read):
    notes = Notes()
    export = read("Symbol,Quantity\nKO,5\nSymbol,TradeDate,Quantity\nKO,20240503,5\n", notes)
    assert [line.quantity for line in export.lines] == [5]
    assert notes.warnings[0].startswith("book.csv, line 3: the table is passed over")


def test_statements_of_several_accounts_in_one_file(read):
    export = read(ACTIVITY + ACTIVITY.replace("55501234", "55505678"))
    assert (len(export.lines), export.accounts, export.cash) == (10, 2, 18201)


def test_thinkorswim_without_the_companys_row(read):
    export = read(
        "Instrument,Qty,Trade Price,Mark\nKO,+50,60.00,62.35\nPEP,,,\n"
        "100 (Weeklys) 10 MAY 24 175 PUT,-1,1.00,.80\n"
    )
    assert held(export) == [
        ("KO", "shares", 50, 62.35, 60),
        ("PEP", "2024-05-10 175 P", -1, 0.8, 1),
    ]


def test_thinkorswim_tickers_that_repeat_their_one_position(read):
    export = read(
        "Instrument,Qty,Mark,Mrk Chng\nRH,+5,277.10,0\nRH,+5,277.10,0\nF,-1,.80,0\n"
        "100 10 MAY 24 12 PUT,-1,.80,0\nSWVXX,,,0\nSCHWAB VALUE ADVANTAGE,+900,1.00,0\n"
    )
    assert [line[:3] for line in held(export)] == [
        ("RH", "shares", 5),
        ("F", "2024-05-10 12 P", -1),
    ]
    assert export.cash == 900


def test_options_below_an_odd_ticker_do_not_go_to_the_one_before(read):
    export = read(THINKORSWIM.replace("RH,", "R+H,").replace("100/25 (US$ 12.50)", "100"))
    assert [line.underlying for line in export.lines].count("BRK.B") == 2
    assert export.lines[5].unplaceable == "a symbol that is not understood"


def test_a_folded_ticker_in_thinkorswim_is_pointed_out(read):
    notes = Notes()
    read(
        "Instrument,Qty,Mrk Chng,P/L Open\nKO,,,$5.00\nPEP,,,$1.00\nPEPSICO INC,+1,0,$1.00\n", notes
    )
    assert notes.warnings[0].startswith("book.csv, line 2: the row has no positions below it")


@pytest.mark.parametrize(
    ("text", "what"),
    [
        ("symbol,qty\nF240517P12,1", "F 2024-05-17 12 P"),
        ("ticker,contract,qty\nF,F 2024-05-17 12 P,1", "F 2024-05-17 12 P"),
        ("stock,option,strike,expiry,contracts\nF,put,12,17 May 2024,1", "2024-05-17 12 P"),
        ("symbol,strike,qty\nF240517P12000,12,1", "F 2024-05-17 12 P"),
        ("ticker,contract,qty\nF,May 12 put,1", "a symbol that is not understood"),
        ("ticker,flavour,k,qty\nF,put,12,1", "a symbol that is not understood"),
        ("ticker,expiry,qty\nF,2024-05-17,1", "a symbol that is not understood"),
    ],
)
def test_an_option_never_passes_for_shares(read, text, what):
    assert held(read(text))[0][:3] == ("F", what, 1)


def test_flex_lots_without_a_level_of_detail_and_a_ticker_like_a_trailer(read):
    export = read(
        "BOS,POST,Position\nSymbol,Quantity,OpenDateTime\nEOS,5,\nEOS,2,20240102;100000\n"
        "EOS,3,20240103;100000\nEOS,POST,3,0\n"
    )
    assert [line[:3] for line in held(export)] == [("EOS", "shares", 5)]


def test_a_titled_table_with_headings_among_its_rows(read):
    export = read("Account statement for May\nsymbol,qty\nStocks\nKO,5\nOptions\nKO240517P60,1\n")
    assert (export.layout, len(export.lines)) == ("a table", 2)


def test_short_term_is_not_short(read):
    export = read("symbol,qty,type\nKO,5,Short Term\nPEP,5,Short\n")
    assert [line.quantity for line in export.lines] == [5, -5]


def test_cash_in_another_currency_is_not_added(read):
    notes = Notes()
    export = read("symbol,qty,currency\nCash,70,EUR\nKO,1,USD\nCash,50,USD\n", notes)
    assert (export.cash, notes.warnings) == (50, ["book.csv: the cash in EUR is left out"])


def test_a_frame_and_parquet_in_several_groups_of_rows(tmp_path):
    frame = pd.DataFrame(
        {
            "underlying": ["KO", "KO", "PEP"],
            "expiry": pd.to_datetime([None, "2024-05-17", "2024-05-10"]),
            "strike": [None, 62.5, 175],
            "right": [None, "C", "P"],
            "quantity": [1.125, -4, 1],
        }
    )
    frame.to_parquet(tmp_path / "book.parquet", row_group_size=1)
    assert is_export(tmp_path / "book.parquet")
    for source in (frame, frame.set_index("underlying"), tmp_path / "book.parquet"):
        assert [line[:3] for line in held(read_export(source, Notes()))] == [
            ("KO", "shares", 1.125),
            ("KO", "2024-05-17 62.5 C", -4),
            ("PEP", "2024-05-10 175 P", 1),
        ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("symbol,qty\nKO,ten\n", "line 2, column 'qty': 'ten' is not a number"),
        ("symbol,qty\nKO,\n", "line 2, column 'qty': an empty cell stands where a quantity"),
        ("symbol,qty\nko,\nPEP,1\n", "line 2, column 'qty': an empty cell"),
        ("symbol,qty\nKO240517P60,\n", "line 2, column 'qty': an empty cell"),
        ("symbol,type,qty\nCOST,Stock,\nKO,Stock,1\n", "line 2, column 'qty': an empty cell"),
        ("symbol,qty,value\nKO,5,-300\n", "line 2, column 'value': '-300' is negative for a long"),
        ("Date,Action,Symbol,Quantity\n05/02/2024,Buy,KO,5\n", "has no table of positions"),
        ("symbol,qty\n,5\n", "line 2, column 'symbol': an empty cell stands where a symbol"),
        ("symbol,qty,value\nA pooled fund,,500\n", "line 2, column 'qty': an empty cell"),
        ("symbol,qty\nKO,5%\n", "line 2, column 'qty': '5%' is a percentage"),
        ("symbol,qty,price\nKO,1,abc\n", "line 2, column 'price': 'abc' is not a number"),
        ("symbol,qty\nKO,1,000\n", "line 2: the row has 3 cells where the header has 2"),
        ("symbol;qty\nKO;1.000\n", "line 2, column 'qty': '1.000' could have a decimal mark"),
        ('symbol,qty\n"KO,1\nPEP,2\n', "line 2: the row opens a quotation mark"),
        ("symbol,qty\nKO240231P60,1\n", "line 2, column 'symbol': .* an expiry that is not a date"),
        ("symbol,qty,side\nKO,-1,long\n", "line 2, column 'side': 'long' contradicts"),
        ("symbol,qty,side\nKO,1,both\n", "line 2, column 'side': 'both' is not a side"),
        ("symbol,qty,strike\nKO240517P60,1,65\n", "line 2, column 'strike': '65' contradicts"),
        ("symbol,qty,qty\nKO,1,2\n", "line 1: two columns are called 'qty'"),
        ("symbol,qty,strike,right\nKO,1,60,P\n", "line 2: the row needs a column for its expiry"),
        ("symbol,qty,strike,right,expiry\nKO,1,60,P,05/10/2024\n", "the day or the month first"),
        ("symbol,qty,strike,right,expiry\nKO,1,60,X,2024-05-10\n", "'X' is not a right"),
        ("Account 55501234,Jo Roe\nKO,1\n", "has no table of positions"),
        ("symbol,qty\n", "has no rows below its header"),
        ("", "has no table of positions"),
        (ACTIVITY.replace("Open Positions", "Other"), "has no section called Open Positions"),
        (ACTIVITY.replace("Data,Lot", "Date,Lot"), "line 11: the row is neither data"),
        (THINKORSWIM.replace("+2.5,", "two,"), "line 14, column 'Qty': 'two' is not a number"),
        (THINKORSWIM.replace('"-1,200"', ""), "line 10, column 'Qty': an empty cell"),
    ],
)
def test_errors_name_the_place_and_no_account(read, text, message):
    with pytest.raises(InputError, match=f"^book.csv.*{message}") as caught:
        read(text)
    assert not re.search("Roe|5550", str(caught.value))


@pytest.mark.parametrize(
    "content",
    [
        b"time,symbol,expiry,strike,right,bid,ask\n2024-05-06,KO,2024-05-17,60,P,0.1,0.2\n",
        b"SYMBOL,EXPIRY_DT,STRIKE_PR,CLOSE,CONTRACTS,OPEN_INT\nNIFTY,30-May-2024,22000,90,5,70\n",
        b"date,symbol,bid_px_00,size,ask_px_00\n2024-05-06,KO240517P00060000,0.1,5,0.2\n",
        b"Date,Close\n2024-05-06,62.35\n",
        b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR",
        b"PK\3\4 cut short",
        b"",
    ],
)
def test_other_files_are_not_exports(tmp_path, content):
    (tmp_path / "file").write_bytes(content)
    assert not is_export(tmp_path / "file")
    assert not is_export(tmp_path / "missing")
    assert not is_export(tmp_path)
