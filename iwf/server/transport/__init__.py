"""SIP on real sockets: UDP, TCP, TLS and name look-ups."""
