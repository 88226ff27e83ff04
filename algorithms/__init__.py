"""Everything that knows QGIS.

The plugin must load without scipy. So a part of the core that needs scipy is imported inside the
function that calls it, and under `TYPE_CHECKING` for annotations. `core.errors`, `core.progress`,
`core.arrays`, `core.fitting.settings` and `core.data.{sites,grid,ground,region}` need numpy alone.
"""
