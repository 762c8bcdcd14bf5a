"""A gateway on a real machine: its sockets, TUN devices and configuration file."""
