"""What happens to each IP packet of a session, without the I/O."""
