"""Recording speech: to the operator's recorder by SIPREC, or to files."""
