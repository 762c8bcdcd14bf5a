"""The conformance campaign, which tests any maker's IWF or MCX server.

A trial plays the system's neighbours and records the packets. A purpose judges those packets
afterwards, by its clause and the system's declaration, and never consults our own mapping.
"""
