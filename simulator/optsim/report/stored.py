"""A table as the bytes of a CSV file."""

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def table_text(table: pd.DataFrame) -> bytes:
    """CSV in which text that a spreadsheet would run as a formula starts with an apostrophe."""
    safe = table.copy(deep=False)
    for name in table.select_dtypes(exclude=["number", "datetime", "bool"]):
        risky = [text for text in table[name].unique() if str(text).startswith(_FORMULA_STARTS)]
        if risky:
            safe[name] = table[name].mask(table[name].isin(risky), "'" + table[name].astype(str))
    safe.columns = ["'" * str(name).startswith(_FORMULA_STARTS) + str(name) for name in safe]
    return safe.to_csv(index=False, lineterminator="\n").encode()
