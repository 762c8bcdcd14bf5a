"""The media path beside rtpengine. docs/reference/benchmarks.md has the method and the figures."""
