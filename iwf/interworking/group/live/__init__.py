"""The pure link at work: on real legs, with a clock, a record and speech."""
