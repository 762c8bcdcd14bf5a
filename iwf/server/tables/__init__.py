"""Changes the tables of a running server, and keeps the nodes of a cluster in step.

`ledger` puts an entry in force and on the disk, `follower` exchanges entries through `shared`,
`keeper` makes new ones, and `commands` answers the admin process.
"""
