"""Where SIP requests enter the interworking, and are handed on as set-ups and notices."""
