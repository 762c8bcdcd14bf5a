"""A simulated FRMCS service domain, and a bench on which both gateways use it."""
