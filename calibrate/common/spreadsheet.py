"""CSV output that a spreadsheet cannot take for formulas."""

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@")
_CONTROL_STARTS = ("\t", "\r")  # a spreadsheet may skip these, and find a formula behind them


def _as_text(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet might run."""
    if not isinstance(cell, str):
        return cell
    if cell.lstrip().startswith(_FORMULA_STARTS) or cell.startswith(_CONTROL_STARTS):
        return "'" + cell
    return cell


def to_csv(table: pd.DataFrame) -> str:
    """Return the table as CSV, without its index. Text that starts like a formula gets a leading apostrophe."""
    safe = table.copy()
    for position, dtype in enumerate(table.dtypes):
        if pd.api.types.is_numeric_dtype(dtype) or pd.api.types.is_datetime64_any_dtype(dtype):
            continue
        cells = table.iloc[:, position].astype(object)  # by position, since two columns may have one name
        safe.isetitem(position, cells.map(_as_text))
    safe.columns = [_as_text(name) for name in table.columns]
    # Fifteen digits are as many as a float always holds, so 0.1 + 0.2 is written as 0.3.
    return str(safe.to_csv(index=False, lineterminator="\n", date_format="%Y-%m-%d", float_format="%.15g"))
