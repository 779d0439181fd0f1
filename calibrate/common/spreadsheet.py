"""CSV output that a spreadsheet cannot take for formulas."""

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@")


def _as_text(cell: object) -> object:
    if isinstance(cell, str) and (cell.lstrip().startswith(_FORMULA_STARTS) or cell.startswith(("\t", "\r"))):
        return "'" + cell
    return cell


def to_csv(table: pd.DataFrame) -> str:
    """The table as CSV, without its index. Text that starts like a formula gets a leading apostrophe."""
    safe = table.copy()
    for position, dtype in enumerate(table.dtypes):
        if not (pd.api.types.is_numeric_dtype(dtype) or pd.api.types.is_datetime64_any_dtype(dtype)):
            safe.isetitem(position, table.iloc[:, position].astype(object).map(_as_text))
    safe.columns = [_as_text(name) for name in table.columns]
    return str(safe.to_csv(index=False, lineterminator="\n", date_format="%Y-%m-%d", float_format="%.15g"))
