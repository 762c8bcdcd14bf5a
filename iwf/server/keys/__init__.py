"""MC security on a real machine: the thread for pairings, and the keys of the KMSs."""
