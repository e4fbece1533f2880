"""GPX, and the floating car data (FCD) that SUMO writes."""

import math
import re
from dataclasses import replace
from datetime import UTC
from xml.etree.ElementTree import Element, ParseError, XMLPullParser

import gpxpy
import gpxpy.gpx

from netsim.traces.tables.text import Text
from netsim.traces.tracks.fixes import Fixes, unstated_unit

_CENTRE = ("centre_latitude_deg", "centre_longitude_deg")


def from_gpx(text: Text) -> Fixes:
    """Each `trk` is a track. Waypoints and routes are places, not movement."""
    log = text.log
    log.needs_no_options(*_CENTRE)
    try:
        gpx = gpxpy.parse("".join(text.blocks()).lstrip())
    except (gpxpy.gpx.GPXException, ValueError) as error:
        raise log.error(f"this is GPX, but it is cut short or damaged ({error})") from None
    titles = [track.name for track in gpx.tracks]
    named = all(titles) and len(set(titles)) == len(titles)
    rows = []
    for number, track in enumerate(gpx.tracks):
        for point in (point for segment in track.segments for point in segment.points):
            time = point.time and point.time.replace(tzinfo=point.time.tzinfo or UTC)
            time_s = time.timestamp() if time else math.nan
            height_m = math.nan if point.elevation is None else point.elevation
            name = str(track.name if named else number)
            rows.append((name, time_s, point.longitude, point.latitude, height_m))
    if not rows:
        raise log.error("this GPX file has no track points; waypoints and routes are no track")
    log.used = len(rows)
    log.left_out["waypoints"] += len(gpx.waypoints) + sum(len(r.points) for r in gpx.routes)
    log.notes.append("track points, in degrees and metres")
    return Fixes.of(rows, degrees=True)


def from_fcd(text: Text) -> Fixes:
    """Only the options in SUMO's opening comment say whether x and y are degrees."""
    log = text.log
    log.needs_no_options("position_unit", *_CENTRE)
    parser: XMLPullParser = XMLPullParser(["end"])
    rows = []
    try:
        for block in text.blocks():
            parser.feed(block)
            for *_, step in parser.read_events():
                if isinstance(step, Element) and step.tag == "timestep":
                    rows += [_fix(mover, _number(step, "time")) for mover in step]
                    step.clear()
        parser.close()
    except ParseError as error:
        log.warnings.append(f"the XML is cut short or damaged ({error}); read as far as it goes")

    fixes = Fixes.of(rows, degrees=False)
    unit: str | None = log.file.position_unit
    if not unit and re.search(r"<(sumoC|c)onfiguration\b", text.start):
        geo = re.search(r'(?i)<fcd-output\.geo value="(true|1|yes|on|x)"', text.start)
        unit = "deg" if geo else "m"
    unit = unit or unstated_unit(fixes.x, fixes.y, log)
    log.used = len(rows)
    log.notes.append(f"x and y in {unit}")
    scale = 1000 if unit == "km" else 1
    return replace(fixes, x=fixes.x * scale, y=fixes.y * scale, degrees=unit == "deg")


def _fix(mover: Element, time_s: float) -> tuple[str, float, float, float, float]:
    """A person may have the id of a vehicle."""
    name = mover.get("id", "") if mover.tag == "vehicle" else f"{mover.tag} {mover.get('id')}"
    return name, time_s, _number(mover, "x"), _number(mover, "y"), _number(mover, "z")


def _number(element: Element, key: str) -> float:
    try:
        return float(element.get(key, ""))
    except ValueError:
        return math.nan
