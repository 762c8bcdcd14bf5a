"""MC security (TS 33.180): MIKEY-SAKKE, the KMS, and protected XML and payloads."""
