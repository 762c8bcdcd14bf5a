"""What every package builds on: the clock, network and store protocols, values, and reading files."""
