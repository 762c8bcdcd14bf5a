"""The bodies and floor messages of MCPTT and MCData, read and written with no state."""
