"""Designs in files. The format is the one in docs/saving.md, and every version must open for ever.

- `files` writes a file in one step, and reads it within the limits. `text` turns JSON into values
  and back, and `values` checks them one by one.
- `record` is the whole document. It holds `reports`, and `networks` with their `graphs`.
- `claims` proves again what a record claims.

A `Design` saves itself, so nothing here can make one: that is the job of `_loading`.
"""
