"""Inputs and outputs in PostGIS, on a server that the tests start for themselves."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
import smallforest as forest
from harness import CRS, rows
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsProcessingException,
    QgsVectorLayer,
    QgsVectorLayerExporter,
)


@pytest.fixture(scope="module")
def server():
    """The folder of its socket. It holds the table `stands` and the view `mature`."""
    found = sorted(Path("/usr/share/postgresql").glob("*/extension/postgis.control"))
    programs = found and Path("/usr/lib/postgresql", found[-1].parts[-3], "bin")
    if not found or not (programs / "initdb").exists():
        pytest.skip("Debian's postgresql and postgresql-postgis are not installed")
    # PostgreSQL refuses to run as root, and no other user can enter pytest's folders.
    user = "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def call(program, *arguments):
            subprocess.run([programs / program, *arguments], check=True, user=user, cwd=folder)

        def sql(command):
            call("psql", "-h", folder, "-p", "5432", "-U", "forester", "postgres", "-c", command)

        call("initdb", "-D", "data", "-U", "forester", "--auth=trust", "--no-sync", "--locale=C")
        options = f"-k {folder} -p 5432 -c listen_addresses= -c fsync=off"
        call("pg_ctl", "-D", "data", "-o", options, "-l", "log", "-w", "start")
        try:
            sql("CREATE EXTENSION postgis")
            target = f'{address(folder)} table="public"."stands" (geom)'
            crs = QgsCoordinateReferenceSystem(CRS)
            assert not QgsVectorLayerExporter.exportLayer(forest.stands(), target, "postgres", crs)[
                1
            ]
            sql("CREATE VIEW mature AS SELECT * FROM stands WHERE stage > 0")
            yield folder
        finally:
            call("pg_ctl", "-D", "data", "-m", "immediate", "stop")


def address(folder):
    return f"dbname='postgres' host={folder} port=5432 user='forester'"


def table(server, name):
    return QgsVectorLayer(f"{address(server)} key='id' table={name} (geom)", "stands", "postgres")


@pytest.mark.parametrize(
    "source", ['"public"."stands"', '"mature"', '"(SELECT * FROM mature)"', "through GDAL"]
)
def test_an_input_table_is_kept_however_it_is_spelled(source, server):
    if source == "through GDAL":
        stands = QgsVectorLayer(f"PG:{address(server)}|layername=stands", "stands", "ogr")
    else:
        stands = table(server, source)
    for output in (
        f'postgis:{address(server)} table="public"."stands" (geom)',
        f'postgres://{address(server + "/.")} table="stands" (geom)',
    ):
        with pytest.raises(QgsProcessingException, match=r"overwrite 'public.stands'.*STANDS"):
            forest.krige(STANDS=stands, OUTPUT_BLOCKS=output)
    assert [list(row) for row in rows(table(server, '"stands"'))] == [["id", "stage"]] * 12


def test_another_table_is_written_and_replaced(server):
    output = f'postgres://{address(server)} key=\'id\' table="public"."results" (geom)'
    for _ in range(2):
        forest.krige(STANDS=table(server, '"stands"'), OUTPUT_BLOCKS=output)
    assert forest.estimates({"OUTPUT_BLOCKS": table(server, '"results"')}) == pytest.approx(
        forest.estimates(forest.krige())
    )
