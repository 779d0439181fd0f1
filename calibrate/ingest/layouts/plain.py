"""People's own tables. Every column gets a role, which the file states, the user gives, or a note explains.

The readers share these steps, each of which records its findings in the ledger of `roles`:

1. `time_columns` finds the columns that say when.
2. `measures` finds the columns of values, and the series that their headings name.
3. `timing` and `period_labels` work out the period that each row covers.
4. `labels` and `region_columns` find what tells the rows of one date apart.
5. `finish` splits the values by series, and raises any questions that are still open.
"""

from calibrate.ingest.layouts.build import Layout
from calibrate.ingest.layouts.date_columns import has_date_columns, read_date_columns
from calibrate.ingest.layouts.date_rows import read_date_rows
from calibrate.ingest.layouts.line_list import read_line_list

LINE_LIST = Layout("line list", lambda table: True, read_line_list)  # used only when the user asks
LAYOUTS = (
    Layout("table with a column for each date", has_date_columns, read_date_columns),
    Layout("table with a date column", lambda table: True, read_date_rows),
)
