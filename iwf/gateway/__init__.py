"""The On-Board FRMCS (ETSI TS 103 765-3, "OB") and the Trackside Gateway (-4, "TS").

Only `host/` does I/O. The rest reaches the world through the protocols of `world.py`.
"""
