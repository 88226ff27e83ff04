"""The checks, summaries and small maps that reports show. They are computed only for a report."""
