"""Everything that knows QGIS.

The plugin must load without scipy, so `provider`, `dependencies` and `compat` import neither it nor
the core. All other modules are imported only once scipy has loaded.
"""
