"""Calls between one user on each side, with their forwarding and transfer (TS 103 792 6.3.3)."""
