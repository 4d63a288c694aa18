"""Earnings management: how far managers bias their reports (Bertomeu, Liang and Marinovic, section 7)."""

from momentmap.models.earnings.detection import earnings_detection
from momentmap.models.earnings.dynamic import earnings_dynamic
from momentmap.models.earnings.static import earnings_static

__all__ = ["earnings_detection", "earnings_dynamic", "earnings_static"]
