"""Fuzz targets for each of our parsers, and for the whole core. See docs/guides/develop.md."""
