"""The kinds of panel that the dashboards are made of. A row is 24 units wide."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from grafana_foundation_sdk.builders import (
    common,
    dashboard,
    geomap,
    prometheus,
    stat,
    statetimeline,
    table,
    timeseries,
)
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.common import FrameGeometrySourceMode
from grafana_foundation_sdk.models.geomap import TooltipMode
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

NETWORK_UID = "tropostream-network"
STATION_UID = "tropostream-station"

_SOURCE = model.DataSourceRef(type_val="prometheus", uid="${datasource}")

Panel = TypeVar("Panel", timeseries.Panel, stat.Panel, table.Panel, geomap.Panel, statetimeline.Panel)


def board(uid: str, title: str, text: str, rows: Mapping[str, Sequence[Any]]) -> dashboard.Dashboard:
    """`rows` has each row's panels by its title."""
    built = (
        dashboard.Dashboard(title)
        .uid(uid)
        .description(text)
        .tags(["tropostream"])
        .timezone("utc")
        .refresh("1m")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .with_variable(dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus"))
        .with_variable(variable("job", "Job", "tropostream_build_info"))
    )
    for row, panels in rows.items():
        built.with_row(dashboard.Row(row))
        for panel in panels:
            built.with_panel(panel)
    for number, panel in enumerate(built.build().panels or [], 1):
        panel.id_val = number
    return built


def variable(label: str, title: str, series: str) -> dashboard.QueryVariable:
    """A choice among the values that the label has in these series."""
    return (
        dashboard.QueryVariable(label)
        .label(title)
        .datasource(_SOURCE)
        .query(f"label_values({series}, {label})")
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(model.VariableSort.ALPHABETICAL_ASC)
    )


def link(title: str, url: str) -> dashboard.DashboardLink:
    return dashboard.DashboardLink(title).type(model.DashboardLinkType.LINK).url(url)


def graph(title: str, text: str, unit: str, queries: Mapping[str, str], width: int = 8) -> timeseries.Panel:
    """`queries` has each expression by its legend."""
    panel = _panel(timeseries.Panel(), title, text, width).unit(unit)
    panel.legend(common.VizLegendOptions().show_legend(True))
    return panel.targets(
        [_query(expr, n).legend_format(name) for n, (name, expr) in enumerate(queries.items())]
    )


def number(title: str, text: str, unit: str, expr: str, red_from: float | None = None) -> stat.Panel:
    steps = [model.Threshold(color="green")]
    if red_from is not None:
        steps.append(model.Threshold(value=red_from, color="red"))
    return (
        _panel(stat.Panel(), title, text, 4, 4)
        .unit(unit)
        .thresholds(dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps))
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .with_target(_query(expr).instant())
    )


def states(
    title: str, text: str, legend: str, expr: str, colours: Mapping[str, str], width: int = 8
) -> statetimeline.Panel:
    """A value of n is shown as the nth state in `colours`, from 0."""
    names = {
        str(n): model.ValueMappingResult(text=name, color=colour, index=n)
        for n, (name, colour) in enumerate(colours.items())
    }
    return (
        _panel(statetimeline.Panel(), title, text, width)
        .mappings([model.ValueMap(options=names)])
        .color_scheme(dashboard.FieldColor().mode(model.FieldColorModeId.FIXED))
        .with_target(_query(expr).legend_format(legend))
    )


def listing(title: str, text: str, unit: str, expr: str, value: str | None, width: int = 8) -> table.Panel:
    """A row for each series, with its value in a column of that name. Stations are links."""
    columns = {
        "excludeByName": {"Time": True, "Value": value is None},
        "renameByName": {"Value": value or ""},
    }
    panel = (
        _panel(table.Panel(), title, text, width)
        .with_target(_query(expr).instant().format(PromQueryFormat.TABLE))
        .with_transformation(model.DataTransformerConfig(id_val="organize", options=columns))
        .override_by_name("station", [model.DynamicConfigValue("links", [_station_link().build()])])
    )
    if value:
        panel.override_by_name(value, [model.DynamicConfigValue("unit", unit)])
        panel.sort_by([common.TableSortByFieldState().display_name(value).desc(True)])
    return panel


def station_map(title: str, text: str, unit: str, expr: str, width: int = 12) -> geomap.Panel:
    """The series have the labels `station`, `latitude` and `longitude`. Their values give the colour."""
    numbers = [{"targetField": name, "destinationType": "number"} for name in ("latitude", "longitude")]
    place = common.FrameGeometrySource().mode(FrameGeometrySourceMode.COORDS)
    markers = (
        common.MapLayerOptions()
        .type("markers")
        .name(title)
        .location(place.latitude("latitude").longitude("longitude"))
        .config(
            {"showLegend": True, "style": {"color": {"field": "Value"}, "size": {"fixed": 4}, "opacity": 0.8}}
        )
        .tooltip(True)
    )
    scale = [("unit", unit), ("links", [_station_link().build()])]
    return (
        _panel(geomap.Panel(), title, text, width, 14)
        .with_target(_query(expr).instant().format(PromQueryFormat.TABLE))
        .with_transformation(
            model.DataTransformerConfig("convertFieldType", options={"conversions": numbers})
        )
        .color_scheme(dashboard.FieldColor().mode(model.FieldColorModeId("continuous-GrYlRd")))
        .field_min_max(True)
        .override_by_name("Value", [model.DynamicConfigValue(*setting) for setting in scale])
        .view(geomap.MapViewConfig().id("fit").all_layers(True).zoom(9))
        .basemap(common.MapLayerOptions().type("default").name("Base map"))
        .layers([markers])
        .controls(geomap.ControlsOptions().show_zoom(True).show_attribution(True))
        .tooltip(geomap.TooltipOptions().mode(TooltipMode.DETAILS))
    )


def _panel(panel: Panel, title: str, text: str, width: int, height: int = 8) -> Panel:
    return panel.title(title).description(text).datasource(_SOURCE).span(width).height(height)


def _query(expr: str, position: int = 0) -> prometheus.Dataquery:
    return prometheus.Dataquery().expr(expr).ref_id(chr(ord("A") + position))


def _station_link() -> dashboard.DashboardLink:
    kept = "${datasource:queryparam}&${job:queryparam}&${__url_time_range}"
    return link(
        "This station", f"/d/{STATION_UID}?var-station=${{__data.fields.station:percentencode}}&{kept}"
    )
