"""What every package builds on: the clock, network and store protocols, and reading files."""
