"""One or two opened boards, with their calibration."""
