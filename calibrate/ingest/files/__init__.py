"""Bytes → table: whatever a file's packing, encoding and separator, its cells as text.

`read` is the way in. It has `unpack` take off any compression, and hands a workbook to `workbook`. Anything
else is screened by `foreign`, made UTF-8 by `decode`, and parsed as JSON by `records` or as CSV by `delimited`.
"""
