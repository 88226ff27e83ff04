"""Short ways to declare parameters. Each takes a name, a label and a tooltip."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, TypeVar, Union

from qgis.core import (
    QgsProcessing,
    QgsProcessingContext,
    QgsProcessingOutputDefinition,
    QgsProcessingOutputNumber,
    QgsProcessingOutputString,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterCrs,
    QgsProcessingParameterEnum,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterString,
)
from qgis.core import QgsProcessingParameterDefinition as Parameter

from ..run.inputs import archived_raster
from ..tables.sheets.sheet import table_file

Definition = Union[Parameter, QgsProcessingOutputDefinition]
Declared = TypeVar("Declared", bound=Definition)

POINTS = QgsProcessing.SourceType.TypeVectorPoint
POLYGONS = QgsProcessing.SourceType.TypeVectorPolygon
ANY_GEOMETRY = QgsProcessing.SourceType.TypeVectorAnyGeometry
TABLE = QgsProcessing.SourceType.TypeVector


class _Source(QgsProcessingParameterFeatureSource):
    """Also accepts a text table or workbook that only our own reader can open."""

    def checkValueIsAcceptable(
        self, value: Any, context: QgsProcessingContext | None = None
    ) -> bool:
        return table_file(value) is not None or super().checkValueIsAcceptable(value, context)


class _RasterList(QgsProcessingParameterMultipleLayers):
    """Also accepts the path of a raster in an archive."""

    def checkValueIsAcceptable(
        self, value: Any, context: QgsProcessingContext | None = None
    ) -> bool:
        values = value if isinstance(value, list) else [value]
        others = [each for each in values if archived_raster(each) is None]
        return bool(super().checkValueIsAcceptable(value if others == values else others, context))


def advanced(*parameters: Parameter) -> list[Parameter]:
    """Move parameters to the dialog's advanced section."""
    for parameter in parameters:
        parameter.setFlags(parameter.flags() | Parameter.Flag.FlagAdvanced)
    return list(parameters)


def hidden(parameter: Parameter) -> Parameter:
    """Keep a parameter out of the dialog. Scripts may still give it."""
    parameter.setFlags(parameter.flags() | Parameter.Flag.FlagHidden)
    return parameter


def without(definitions: Iterable[Declared], *names: str) -> list[Declared]:
    """A shared set, less the parameters that an algorithm has no use for."""
    return [definition for definition in definitions if definition.name() not in names]


def _layer(kind: Any, name: str, label: str, tip: str, *, required: bool = False) -> Parameter:
    """Declare a vector layer with this `kind` of geometry."""
    return _tip(_Source(name, label, [kind], optional=not required), tip)


points, polygons, table = (partial(_layer, kind) for kind in (POINTS, POLYGONS, TABLE))


def rasters(name: str, label: str, tip: str) -> Parameter:
    kind = QgsProcessing.SourceType.TypeRaster
    return _tip(_RasterList(name, label, kind, optional=True), tip)


def field(
    name: str,
    label: str,
    tip: str,
    parent: str = "INPUT",
    *,
    required: bool = False,
    several: bool = False,
    usual: str = "",
) -> Parameter:
    """A field of the layer parameter `parent`. Any type will do: numbers may come as text.

    A dialog starts with the field `usual` if the layer has it, else with none. Scripts do not.
    """
    parameter = QgsProcessingParameterField(
        name, label, parentLayerParameterName=parent, allowMultiple=several, optional=not required
    )
    if usual or (required and not several):
        # QGIS would start with the first field, which is mostly an id.
        parameter.setGuiDefaultValueOverride(usual)
    return _tip(parameter, tip)


fields = partial(field, several=True)


def number(
    name: str,
    label: str,
    tip: str,
    *,
    default: float | None = None,
    minimum: float | None = 0,
    maximum: float | None = None,
    integer: bool = False,
    optional: bool | None = None,
) -> Parameter:
    """A number, by default 0 or more. Unless `optional` says so, one with a default is needed."""
    types = QgsProcessingParameterNumber.Type
    parameter = QgsProcessingParameterNumber(
        name,
        label,
        types.Integer if integer else types.Double,
        defaultValue=default,
        optional=default is None if optional is None else optional,
    )
    if minimum is not None:
        parameter.setMinimum(minimum)
    if maximum is not None:
        parameter.setMaximum(maximum)
    return _tip(parameter, tip)


def choice(
    name: str,
    label: str,
    tip: str,
    options: Sequence[str],
    default: int = 0,
    *,
    optional: bool = False,
) -> Parameter:
    """Declare a parameter with a list of options.

    If it is added to a released algorithm, only `optional` keeps users' models valid.
    """
    enum = QgsProcessingParameterEnum(name, label, list(options), False, default, optional)
    return _tip(enum, tip)


def flag(
    name: str, label: str, tip: str, default: bool = False, *, optional: bool = False
) -> Parameter:
    return _tip(QgsProcessingParameterBoolean(name, label, default, optional), tip)


def text(name: str, label: str, tip: str, *, is_long: bool = False) -> Parameter:
    return _tip(QgsProcessingParameterString(name, label, multiLine=is_long, optional=True), tip)


def extent(name: str, label: str, tip: str) -> Parameter:
    return _tip(QgsProcessingParameterExtent(name, label, optional=True), tip)


def crs(name: str, label: str, tip: str) -> Parameter:
    return _tip(QgsProcessingParameterCrs(name, label, optional=True), tip)


def file(name: str, label: str, tip: str, file_filter: str, *, optional: bool = True) -> Parameter:
    parameter = QgsProcessingParameterFile(name, label, optional=optional, fileFilter=file_filter)
    return _tip(parameter, tip)


def raster_output(name: str, label: str, tip: str, *, by_default: bool = True) -> Parameter:
    """Declare an optional raster destination, with its tooltip."""
    parameter = QgsProcessingParameterRasterDestination(
        name, label, optional=True, createByDefault=by_default
    )
    return _tip(parameter, tip)


def vector_output(
    name: str, label: str, tip: str, kind: Any, *, by_default: bool = True, optional: bool = True
) -> Parameter:
    """Declare a destination for features, with its tooltip."""
    parameter = QgsProcessingParameterFeatureSink(
        name, label, kind, optional=optional, createByDefault=by_default
    )
    return _tip(parameter, tip)


def file_output(
    name: str,
    label: str,
    tip: str,
    file_filter: str,
    *,
    by_default: bool = True,
    optional: bool = True,
) -> Parameter:
    """Declare a file destination, with its tooltip."""
    parameter = QgsProcessingParameterFileDestination(
        name, label, file_filter, optional=optional, createByDefault=by_default
    )
    return _tip(parameter, tip)


def returned_number(name: str, label: str) -> Definition:
    return QgsProcessingOutputNumber(name, label)


def returned_text(name: str, label: str) -> Definition:
    return QgsProcessingOutputString(name, label)


def _tip(parameter: Parameter, tip: str) -> Parameter:
    """Set the parameter's tooltip, and return the parameter."""
    parameter.setHelp(tip)
    return parameter
