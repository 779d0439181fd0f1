"""Bytes become a table with roles: a publisher's or a user's file, as dated rows by region."""
