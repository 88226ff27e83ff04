"""Numbers in the core's messages."""

from __future__ import annotations

from decimal import Decimal


def written_out(value: float, digits: int = 6) -> str:
    """Format a number to this many digits without an exponent: 12,641,000, not 1.2641e+07."""
    text = f"{value:.{digits}g}"
    return f"{Decimal(text):,f}" if "e" in text and 1e-7 <= abs(value) < 1e15 else text
