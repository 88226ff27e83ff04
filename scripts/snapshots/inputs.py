"""The seeded layers and rasters of the snapshot: a forest of 600 × 500 m in 20 slanted stands."""

import numpy as np
from osgeo import gdal
from qgis.core import QgsCoordinateReferenceSystem, QgsFeature, QgsGeometry, QgsVectorLayer

CRS = "EPSG:32632"
ORIGIN = np.array([500_000.0, 5_250_000.0])
SIZE = np.array([600.0, 500.0])
COLUMNS, ROWS = 5, 4
# The stands are the unit squares of a lattice, and this takes the lattice to metres.
SLANT = np.array([[110.0, 12.0], [12.0, 110.0]])
STAGES = np.array(["young", "middle", "old"])
STAND_COUNT = COLUMNS * ROWS


def layer(kind, shapes, crs=CRS, **columns):
    """A memory layer from WKT, or None, for each feature. NaN becomes NULL."""
    types = {"f": "double", "i": "integer", "U": "string"}
    columns = {name: np.asarray(values) for name, values in columns.items()}
    fields = "".join(f"&field={name}:{types[v.dtype.kind]}" for name, v in columns.items())
    made = QgsVectorLayer(f"{kind}?crs={crs}{fields}", "layer", "memory")
    features = []
    for shape, *row in zip(shapes, *(values.tolist() for values in columns.values())):
        features.append(QgsFeature(made.fields()))
        features[-1].setAttributes([None if v is None or v != v else v for v in row])
        if shape:
            features[-1].setGeometry(QgsGeometry.fromWkt(shape))
    made.dataProvider().addFeatures(features)
    return made


def points(xy, origin=ORIGIN, crs=CRS, **columns):
    return layer("Point", [f"POINT({x} {y})" for x, y in (origin + xy).tolist()], crs, **columns)


def polygon(*rings):
    closed = [(ORIGIN + np.vstack([ring, ring[:1]])).tolist() for ring in rings]
    return "POLYGON({})".format(
        ",".join("({})".format(",".join(f"{x} {y}" for x, y in ring)) for ring in closed)
    )


def box(left, bottom, right, top):
    return np.array([[left, bottom], [right, bottom], [right, top], [left, top]], dtype=float)


def raster(path, function, cell, hole=False):
    """A GeoTIFF of a function of the place. It reaches a little beyond the forest."""
    x, y = np.arange(-23, SIZE[0] + 40, cell), np.arange(SIZE[1] + 17, -40, -cell)
    values = function(np.stack(np.meshgrid(x + cell / 2, y - cell / 2), axis=-1))
    if hole:
        values[8:11, 12:15] = -9999
    data = gdal.GetDriverByName("GTiff").Create(str(path), len(x), len(y), 1, gdal.GDT_Float64)
    data.SetGeoTransform([ORIGIN[0] + x[0], cell, 0, ORIGIN[1] + y[0], 0, -cell])
    data.SetProjection(QgsCoordinateReferenceSystem(CRS).toWkt())
    data.GetRasterBand(1).SetNoDataValue(-9999)
    data.GetRasterBand(1).WriteRaster(0, 0, len(x), len(y), values.tobytes())
    data.FlushCache()
    return str(path)


def waves(seed, scale):
    """A random field of variance 1, as a function of the place."""
    random = np.random.RandomState(seed)
    frequencies = random.standard_t(2, (2, 60)) / scale * [[1], [0.6]]
    phases = random.uniform(0, 2 * np.pi, 60)
    return lambda xy: np.cos(xy @ frequencies + phases).sum(axis=-1) / np.sqrt(30)


def stand_columns():
    random, stage = np.random.RandomState(1), np.arange(STAND_COUNT) % 3
    return {
        "stage": STAGES[stage],
        "alias": 10 + stage,
        "mixture": random.randint(1, 3, STAND_COUNT),
        "age": (30 + 35 * stage + random.uniform(0, 30, STAND_COUNT)).round(),
        "owner": np.array(list("abcd"))[np.arange(STAND_COUNT) // COLUMNS],
        "rare": np.where(np.arange(STAND_COUNT) == 7, "unvisited", STAGES[stage]),
        "truth": (22 + 9 * stage + random.normal(0, 2.5, STAND_COUNT)).round(2),
    }


def height(xy):
    return (20 + 4 * waves(2, 90)(xy)).round(2)


def survey(seed, count, cluster=1):
    """Places, and what is measured there. Everything is rounded, as it is in the field."""
    random = np.random.RandomState(seed)
    lattice = random.uniform(0.15, [COLUMNS - 0.15, ROWS - 0.15], (count // cluster, 1, 2))
    lattice = (lattice + random.uniform(-0.14, 0.14, (count // cluster, cluster, 2))).reshape(-1, 2)
    xy, stand = (lattice @ SLANT).round(2), lattice.astype(int) @ [1, COLUMNS]
    mean = stand_columns()["truth"][stand] + 0.5 * (height(xy) - 20)
    basal = mean + (mean / 31) ** 0.7 * (3 * waves(3, 70)(xy) + random.normal(0, 1.8, count))
    stems = 900 - 12 * mean + 60 * waves(4, 100)(xy) + random.normal(0, 40, count)
    lidar = 0.6 * basal + 2 * waves(5, 120)(xy) + random.normal(0, 1.2, count)
    return xy, {
        "basal": basal.round(2),
        "stems": stems.round(),
        "lidar": lidar.round(2),
        "photo": np.digitize(basal + random.normal(0, 3, count), [26, 36]),
        "guess": (3 + 1.5 * lidar).round(2),
        "stems_guess": (stems + random.normal(10, 45, count)).round(),
        "error": random.uniform(0.2, 2, count).round(2),
        "cluster": np.arange(count) // cluster,
        "plot": np.arange(count),
        "share": random.uniform(0.5, 1.5, count).clip(max=1).round(2),
        "stand": stand,
    }


def rows_of(xy, columns, index, **changes):
    return points(xy[index], **{**{name: v[index] for name, v in columns.items()}, **changes})


def trees(plot_count):
    random, count = np.random.RandomState(6), 12 * plot_count
    diameter = (8 + random.gamma(3, 8, count)).round(1)
    return layer(
        "None",
        [None] * count,
        plot=random.randint(1, plot_count, count),
        diameter=diameter,
        volume=(diameter**2.4 / 4000).round(3),
        species=random.choice(["beech", "spruce"], count),
        number=random.randint(1, 3, count),
        distance=(7.9 * np.sqrt(random.uniform(size=count))).round(1),
        azimuth=random.uniform(0, 360, count).round(),
    )


def make_inputs(folder):
    """The layers and the rasters' paths, by the names that the runs give them after an @."""
    xy, columns = survey(10, 240)
    measured, repeated = np.arange(len(xy)) < 70, np.r_[:70, :8]
    with_gaps = {name: np.where(measured, columns[name], np.nan) for name in ("basal", "stems")}
    untidy = np.where(np.arange(73) == 5, np.nan, columns["basal"][:73])
    remeasured = columns["basal"][repeated] + np.arange(len(repeated)) % 3
    outside = xy + 640 * (np.arange(len(xy)) == 9)[:, None] * [1, 0]
    squares = [box(x, y, x + 1, y + 1) @ SLANT for y in range(ROWS) for x in range(COLUMNS)]
    blocks = [
        polygon(box(60, 60, 330, 300), box(150, 150, 220, 210)),
        polygon(np.array([[250.0, 100], [520, 180], [330, 440]])),
        polygon(box(100, 380, 500, 384)),
        polygon(box(*(xy[0] - 6), *(xy[0] + 6))),
        polygon(box(480, 380, 700, 560)),
        polygon(box(900, 900, 950, 950)),
    ]
    random = np.random.RandomState(7)
    estimate, error = random.normal(30, 6, 40).round(2), random.uniform(1, 3, 40).round(2)
    many, clustered, several = survey(11, 2600), survey(12, 80, cluster=4), survey(13, 520)
    one_in_four = np.where(np.arange(520) % 4, np.nan, several[1]["basal"])
    return {
        "plots": rows_of(xy, columns, measured),
        "plots off stand 7": rows_of(xy, columns, measured & (columns["stand"] != 7)),
        "copies": rows_of(xy, columns, repeated),
        "repeats": rows_of(xy, columns, repeated, basal=remeasured),
        "untidy": rows_of(outside, columns, slice(73), basal=untidy),
        "degrees": points(xy / [75e3, 111e3], [9, 47], "EPSG:4326", basal=with_gaps["basal"]),
        "240 plots": points(xy, **columns),
        "520 plots": points(several[0], **several[1]),
        "520 points": rows_of(*several, slice(None), basal=one_in_four),
        "1100 plots": rows_of(*many, slice(1100)),
        "2600 plots": points(many[0], **many[1]),
        "clusters": points(clustered[0], **clustered[1]),
        "both phases": rows_of(xy, columns, slice(None), **with_gaps),
        "targets": points(np.vstack([xy[:2], xy[100:112], [[-50, 20]]])),
        "stands": layer("Polygon", [polygon(square) for square in squares], **stand_columns()),
        "blocks": layer("Polygon", blocks),
        "whole": layer("Polygon", [polygon(box(0, 0, COLUMNS, ROWS) @ SLANT)]),
        "mask": layer("Polygon", blocks[:2]),
        "height": raster(folder / "height.tif", height, 25.0, hole=True),
        "fine height": raster(folder / "fine_height.tif", height, 5.0),
        "trees": trees(70),
        "estimates": layer(
            "None",
            [None] * 40,
            estimate=estimate,
            std_error=error,
            lower=estimate - 1.5 * error,
            upper=estimate + 2.5 * error,
            truth=(estimate + random.normal(0, 1.2, 40) * error).round(2),
        ),
    }
