"""The versions of the tables.

The tables in force are the files with an overlay: the rows that were changed through the API.
`history` keeps both on disk, `plans` works out a change, and `files` a reload or a start.
"""
