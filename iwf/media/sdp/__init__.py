"""Offer and answer: which codecs, keys and ports a leg uses."""
