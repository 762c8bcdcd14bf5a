"""The streams of a bridge: RTP, RTCP, SRTP, digits and voice activity. It does no I/O."""
