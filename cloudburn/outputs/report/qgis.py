"""The styles with which QGIS opens the GeoPackages."""

from typing import NamedTuple

import geopandas as gpd
from PIL import ImageColor

from cloudburn.classify.methods.auto.limits import SURE_CONFIDENCE
from cloudburn.outputs.report import colours
from cloudburn.outputs.report.templating import render


class Rule(NamedTuple):
    """How to draw the scars that meet a QGIS expression."""

    label: str
    expression: str
    colour: str
    line: str = "solid"

    @property
    def rgb(self) -> str:
        return ",".join(map(str, ImageColor.getrgb(self.colour)))


def perimeters_style(scars: gpd.GeoDataFrame, target: str) -> str:
    """Red, but orange and dashed for what is less sure or not yet confirmed."""
    word = "Burned" if target == "burn" else "Mined"
    doubtful = colours.SEVERITY["moderate_low"]
    rules = []
    confirmed = "TRUE"
    if "status" in scars:
        confirmed = "status <> 'provisional'"
        rules.append(Rule("Provisional", "status = 'provisional'", doubtful, "dot"))
    if scars["confidence"].notna().any():
        expression = f"confidence < {SURE_CONFIDENCE} AND {confirmed}"
        rules.append(Rule(f"Confidence under {SURE_CONFIDENCE}", expression, doubtful, "dash"))
    return render("style.qml", rules=[Rule(word, "ELSE", colours.AFFECTED), *rules])


def rejected_style() -> str:
    return render("style.qml", rules=[Rule("Turned down", "ELSE", colours.REJECTED, "dash")])
