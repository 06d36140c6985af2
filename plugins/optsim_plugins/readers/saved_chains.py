"""The chains that people save from a trading platform or a website."""

from optsim import Reader


class Thinkorswim(Reader):
    """thinkorswim's option chain: a block for each expiry, and a title on the user's own clock."""

    columns = {
        "expiry": "Exp",
        "strike": "Strike",
        "call_bid_size": "Call BS",
        "call_ask_size": "Call AS",
        "put_bid_size": "Put BS",
        "put_ask_size": "Put AS",
    }
    telltale = r"option quote for|\bBX\b"
    above_header = {
        "time": r"quote for \S+ on (\d+[/.-]\d+[/.-]\d+,? \d+:[\d:]+( ?[AP]M)?)",
        "ticker": r"quote for ([^\s,;]+)",
        "underlying": r"""\n\W*LAST\W+LX.*\n[\s"]*(\d[\d.,]*(?=\s*[;|\t"])|\d[\d.]*)""",
    }
    block_heading = r"\(-?\d+\)\s+(?P<fixing>100(\s+[(\[]?[a-z]+\d?[)\]]?)*)$"
    date_order = "month_first"


class Barchart(Reader):
    """Barchart's option prices, stacked or side by side. Its `Time` is the last trade's."""

    columns = {"strike": "Strike"}
    telltale = r"-options-exp-|(?m:^(?=.*% ?Ch)(?=.*Open Int\b).*(Moneyness|From Last|Midpoint))"
    ignored_titles = ("Time", "Last Trade")
    in_file_name = {
        "ticker": r"([a-z.]+)-options-exp-",
        "expiry": r"-exp-(\d{4}-\d\d-\d\d)",
        "fixing": r"-exp-[\d-]+(weekly|monthly)",
        "time": r"-exp-.*-(\d\d-\d\d-\d{4})",
    }
    date_order = "month_first"


class NseSite(Reader):
    """The option chain on the NSE's website. It has no date, and its quantities are not lots."""

    columns = {
        "call_bid_units": "Call BID QTY",
        "call_ask_units": "Call ASK QTY",
        "put_bid_units": "Put BID QTY",
        "put_ask_units": "Put ASK QTY",
    }
    telltale = "CHNG.?IN.?OI"
    in_file_name = {
        "ticker": r"chain-ED-(.+)-\d\d-[a-z]{3}-\d{4}",
        "expiry": r"chain-ED-.+-(\d\d-[a-z]{3}-\d{4})",
    }
