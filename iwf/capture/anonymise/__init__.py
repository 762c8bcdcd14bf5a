"""Writes a capture anew, so that it can leave the railway.

No packet is copied. What is written is a word of the protocols, a technical value in a place that
we know, or a replacement. Everything else is dropped and counted.
"""
