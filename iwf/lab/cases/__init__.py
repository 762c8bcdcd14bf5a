"""Test cases in TOML files: the user's own, the generated ones, and our scenarios."""
