"""The steps of the pipeline that call the core's estimators."""
