"""Estimates block by block, as tables and maps, for every report that has blocks."""
