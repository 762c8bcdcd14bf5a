"""Numbers in the example's tables."""

LEADING_DRIVER = "04320031101"  # of train 311, in FRMCS
GSMR_DRIVER = "04321234501"  # of train 12345
REC_AREA = "0435012345299"
