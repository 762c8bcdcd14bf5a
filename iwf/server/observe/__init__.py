"""What the operator sees: logs, metrics, records and traces."""
