"""One run, whichever front end asks for it: the rules for untidy input, the pipeline, the results.

Nothing here knows QGIS or GeoPandas. This file and `wording` load without numpy and scipy.
"""
