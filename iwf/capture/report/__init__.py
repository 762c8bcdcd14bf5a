"""HTML pages about a capture or its replay. They have no script, and load nothing from afar."""

from iwf.capture.report.page import write_capture_report, write_report
from iwf.capture.report.view import Scenes

__all__ = ["Scenes", "write_capture_report", "write_report"]
