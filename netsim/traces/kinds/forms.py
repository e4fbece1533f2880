"""Deciding what a text file is, before any of it is read as data."""

import re

from netsim.traces.log import Log
from netsim.traces.tables.files import Content, survey
from netsim.traces.tables.text import Text, decode

IPERF_JSON, IPERF_TEXT = "iperf3's JSON", "iperf's text"
NS2, NS2_WIRELESS = "an ns-2 trace", "an ns-2 wireless trace"
_KINDS = {IPERF_JSON: "link", IPERF_TEXT: "link", NS2: "packets", NS2_WIRELESS: "packets"}
GPX, FCD, NS2_MOVEMENTS = "GPX", "SUMO's floating car data", "an ns-2 movement file"
_KINDS |= dict.fromkeys([GPX, FCD, NS2_MOVEMENTS], "tracks")
_CAPTURE = "Give the capture itself, or"
#: A form, what marks its first lines and, if it is not read, how to convert it. The first counts.
_FORMS = [
    (
        "a web page (HTML)",
        r"(?i)\A\s*(<!--[\s\S]*?-->\s*|<\?xml.*>\s*)*<(!doctype html|html|head|body|table|div)",
        "Download the file itself: on GitHub, with the Raw button",
    ),
    ("a Git LFS pointer", r"\Aversion https://git-lfs", "Fetch the file with `git lfs pull`"),
    (IPERF_JSON, r'\A\s*\{\s*"((start|end|intervals)":\s*[{[]|event":\s*"start")', None),
    (IPERF_TEXT, r"\[ *(\d+|SUM)\].* \d+[.,]\d+- *\d+[.,]\d+ +sec ", None),
    (
        "tshark's JSON",
        r'\A\s*[\[{][\s\S]*"layers" ?:',
        f"{_CAPTURE} export it with `tshark -r CAPTURE -T fields -E header=y "
        "-e frame.time_epoch -e ip.src -e frame.len > packets.tsv`",
    ),
    (
        "a Zeek log in JSON",
        r'\A\{.*"id\.orig_h"',
        "Write conn.log as a table with `zeek -r CAPTURE LogAscii::use_json=F`",
    ),
    (
        "JSON",
        r'\A\s*(\[\s*)?\{\s*"',
        "Save it as CSV, as `pandas.read_json(FILE).to_csv(OUT)` does",
    ),
    (
        "tcpdump's text, whose lengths leave out headers",
        r"^ *[-\d:. ]+\d (\S+ +(In|Out) +)?(IP6? (\(|\S+ > \S+:)|\S+ > \S+, ethertype|ARP, )",
        f"{_CAPTURE} capture again with `tcpdump -s 128 -w packets.pcap`",
    ),
    ("nfdump's text", r"^Date (first seen|flow start)  ", "Export it with `nfdump -r FILE -o csv`"),
    (
        "an ns-3 ASCII trace",
        r"^[-+rdt] [-\d.e]+ .*(/NodeList/|ns3::)",
        "Call `EnablePcapAll` in place of `EnableAsciiAll`, and give a capture that it writes",
    ),
    ("an ns-2 nam animation", r"^V -t \* ", "Give the file that `$ns trace-all` writes"),
    (NS2, r"^[-+rdh] +[-\d.e]+ +\d+ +\d+ +\S+ +\d+ +[-A-Z]{6,} ", None),
    (NS2_WIRELESS, r"^[srfdD] +([\d.]+ +_\d+_ +[A-Z]{3} |-t [\d.]+ -Hs )", None),
    (GPX, r"<gpx\b", None),
    (FCD, r"<fcd-export\b", None),
    (NS2_MOVEMENTS, r"\$node_?\(\d+\) +set(dest| +X_) ", None),
    ("KML", r"<kml\b", "Convert it with `gpsbabel -i kml -f FILE -o gpx -F track.gpx`"),
    ("XML", r"\A\s*<[?\w]", "Save its data as CSV"),
]


def recognise(log: Log, kind: str, content: Content | None = None) -> Text:
    """Decode a file and set `log.form`, or refuse a form that does not hold this kind of trace."""
    text = decode(content or survey(log), log)
    for form, mark, advice in _FORMS:
        if re.search(mark, text.start, re.MULTILINE):
            if advice or _KINDS[form] != kind:
                advice = advice or f"Read it as {_KINDS[form]}, not as {kind}"
                raise log.error(f"this is {form}. {advice}")
            log.form = form
            break
    return text
