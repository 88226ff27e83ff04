"""The HTML report that all algorithms share."""
