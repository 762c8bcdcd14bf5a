"""Text messages on IWF-g5: plain text, CPIM and SMS."""
