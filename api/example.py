"""The simulated example forest as GeoDataFrames."""

from __future__ import annotations

from functools import partial

import geopandas
import pandas
import shapely

from ..core.example import simulate_forest, survey_forest
from ..job.tasks.example import (
    EPSG,
    ORIGIN,
    area_tables,
    stand_borders,
    survey_tables,
    tally_table,
    write_lidar,
)
from .calls import staged
from .gis import PythonGis
from .result import FilePath


def example_forest(
    lidar: FilePath | None = None, seed: int = 1
) -> tuple[geopandas.GeoDataFrame, geopandas.GeoDataFrame, geopandas.GeoDataFrame]:
    """Simulate a forest of 200 ha and an inventory of it, to try the estimators on.

    It is the forest of the Processing algorithm `exampledata`. The variables are `stems`,
    `basal_area` (m²) and `volume` (m³), all per hectare.

    Parameters
    ----------
    lidar : str or path, optional
        A GeoTIFF to write, with six bands of lidar metrics in cells of 10 m.
    seed : int, default 1
        The same seed gives the same forest.

    Returns
    -------
    plots, points, stands : GeoDataFrame
        The field plots of 300 m²; the first phase, which includes them, with classes read from
        photos; and the stand map, with `stage`, `mixture`, `owner` and the true values.

    Examples
    --------
    >>> plots, points, stands = example_forest()
    >>> print(len(stands), stands["stage"].nunique())
    100 4
    """
    forest, gis = simulate_forest(seed), PythonGis()
    plots, points, _ = survey_tables(forest, survey_forest(forest, seed))
    faces = shapely.get_parts(shapely.polygonize(shapely.linestrings(stand_borders(forest))))
    owners = forest.map.stand_at(shapely.get_coordinates(shapely.point_on_surface(faces)) - ORIGIN)
    shapes = [shapely.union_all(faces[owners == stand]) for stand in range(len(forest.map))]
    if lidar is not None:
        with staged([lidar], []) as [file]:
            write_lidar(gis, file.path, *forest.metrics)
    frame = partial(geopandas.GeoDataFrame, crs=EPSG)
    return (
        frame(plots.columns, geometry=shapely.points(plots.xy)),
        frame(points.columns, geometry=shapely.points(points.xy)),
        frame(area_tables(forest)[0].columns, geometry=shapes),
    )


def example_tally(seed: int = 1) -> pandas.DataFrame:
    """The trees on the plots of `example_forest`, as a crew would bring them.

    Parameters
    ----------
    seed : int, default 1
        That of the forest.

    Returns
    -------
    DataFrame
        With `plot`, `tree`, `species`, `status` ("live", "dead" or "cut"), `diameter` (cm),
        `distance` (m), `azimuth` (degrees) and the year of the `visit`, 2019 or 2025. At the later
        visit, every sixth live tree has a `height` (m).

    Examples
    --------
    >>> print(*sorted(example_tally()["status"].unique()))
    cut dead live
    """
    forest = simulate_forest(seed)
    *_, trees = survey_tables(forest, survey_forest(forest, seed))
    return pandas.DataFrame(tally_table(trees, seed).columns)
