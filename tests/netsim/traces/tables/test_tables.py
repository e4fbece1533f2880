"""The table reader, seen through packet traces."""

import codecs
import gzip

import pytest

from netsim.errors import InputError
from netsim.traces.kinds.packets import read_packets
from netsim.traces.tables import text

PLAIN = "time,source,size\n0.5,b,1500\n0.75,a,60\n2.5,b,1200\n"

SAME_TABLE = {
    "plain": PLAIN,
    "gzip": gzip.compress(PLAIN.encode()),
    "utf-8 mark": codecs.BOM_UTF8 + PLAIN.encode(),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-be"),
    "utf-32": PLAIN.encode("utf-32"),
    "code page": ("Größen der Pakete\n" + PLAIN).encode("cp1252"),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "capitals": PLAIN.replace("time,source,size", "TIME,Source,SIZE"),
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", "|"),
    "spaces": PLAIN.replace(",", "   "),
    "spaces after commas": PLAIN.replace(",", ", "),
    "aligned by tabs": "time\tsource\tsize\n0.5\t\tb\t1500\n0.75\ta\t60\n2.5\t\tb\t1200\n",
    "trailing commas": PLAIN.replace("\n", ",\n"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": PLAIN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": 'time,source,size\n"0,5",b,1500\n"0,75",a,60\n"2,5",b,1200\n',
    "thousands commas": PLAIN.replace("1500", '"1,500"').replace("1200", '"1,200"'),
    "thousands points": "time;source;size\n0,5;b;1.500\n0,75;a;60\n2,5;b;1.200\n",
    "thousands spaces": "time;source;size\n0,5;b;1\xa0500\n0,75;a;60\n2,5;b;1 200\n",
    "exponents": "time,source,size\n5E-01,b,1.5e3\n7.5e-1,a,60.0\n2.5,b,+1200\n",
    "sep line": "sep=;\n" + PLAIN.replace(",", ";"),
    "title": "Capture of 3 May, second floor\n\n" + PLAIN,
    "comments": "# time and size of packets\n# tool 1.2\n" + PLAIN,
    "commented header": "# made today\n# " + PLAIN,
    "empty rows": PLAIN.replace("60\n", "60\n\n,,\n  \n") + ",,\n",
    "units in names": "Time (ms),Source,Length [bits]\n500,b,12000\n750,a,480\n2500,b,9600\n",
    "units in spaced names": "time (ms) src size (B)\n500 b 1500\n750 a 60\n2500 b 1200\n",
    "units row": "time,source,size\nms,,bits\n500,b,12000\n750,a,480\n2500,b,9600\n",
    "repeated units": "time_s,source,size\ns,-,bytes\n" + PLAIN.partition("\n")[2],
    "other columns": ",size,ttl,source,time\n0,1500,64,b,0.5\n1,60,,a,0.75\n2,1200,64,b,2.5\n",
    "wireshark": (
        '"No.","Time","Source","Destination","Protocol","Length","Info"\n'
        '"1","0.500000","b","c","TCP","1500","443 > 5011 [PSH, ACK] Seq=1"\n'
        '"2","0.750000","a","c","HTTP","60","GET ""/"" and a\nsecond line"\n'
        '"3","2.500000","b","c","MDNS","1200","PTR, \\"QM\\" question"\n'
    ),
    "tshark addresses": (
        "frame.time_epoch\tip.src\tipv6.src\tip.len\tframe.len\n"
        "1700000000.5\tb,c\t\t1486\t1500\n1700000000.75\t\ta\t\t60\n1700000002.5\tb\t\t1186\t1200\n"
    ),
}


def assert_is_plain(trace):
    assert trace.times_s.tolist() == [0, 0.25, 2]
    assert trace.sizes_bits.tolist() == [12000, 480, 9600]
    assert (trace.source.tolist(), trace.sources) == ([1, 0, 1], ("a", "b"))


@pytest.mark.parametrize("form", SAME_TABLE)
def test_every_way_to_save_a_table_reads_the_same(saved, form):
    trace = read_packets(saved(SAME_TABLE[form]))
    assert_is_plain(trace)
    assert trace.warnings == ()


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (PLAIN + ",,2760\n", "left out 1 row with nothing in column 1 ('time') (line 5)"),
        (PLAIN + "3.75,Total,2760\n", "summary in column 2 ('source') (line 5 has 'Total')"),
        (PLAIN + PLAIN[:17], "no time in column 1 ('time') (line 5 has 'time')"),
        (PLAIN + "3,a,NaN\n", "no number in column 3 ('size') (line 5 has 'NaN')"),
        (PLAIN + "inf,a,5\n", "no time in column 1"),
        (PLAIN + "3,a,-5\n", "an impossible size"),
        (PLAIN + "3,a,1.5\n", "no whole number of bytes"),
        (PLAIN + "3,5,7,100\n", "cells than the table's 3 (line 5)"),
        (PLAIN.replace(",", " ") + "3 100\n", "fewer cells than the table's 3 (line 5)"),
        (PLAIN + "#3,a,100\n", "a comment mark at the start (line 5)"),
        (PLAIN.replace("0.75", '1,"x\n0.75'), "nothing in column 3 ('size') (line 3)"),
        ("Rows,3\n" + PLAIN.replace("\n2.5", "\n\n2.5") + "end\n", "(line 7 has 'end')"),
        ("time,src,len,info\n0.5,b,1500,[PSH, ACK]\n0.75,a,60\n2.5,b,1200,Echo\n", "kept 2 rows"),
        (PLAIN.rstrip(), "line 4 has no line end"),
        ("time,source,size\n2.5,b,1200\n0.5,b,1500\n0.75,a,60\n", "1 step back in time"),
    ],
)
def test_what_is_left_out_or_moved_is_reported(saved, content, warning):
    trace = read_packets(saved(content))
    assert_is_plain(trace)
    assert warning in "\n".join(trace.warnings)


@pytest.mark.parametrize(
    ("content", "message", "options", "sizes_bytes"),
    [
        (
            "1700000000.5,7,1400\n1700000001.5,9,60\n",
            "--size-column",
            {"size_column": 3},
            [1400, 60],
        ),
        ("time,size,length\n0.5,1,2\n", "Several have", {"size_column": "LENGTH"}, [2]),
        (
            "Zeit;Länge\n0,5;70\n",
            "--time-column",
            {"time_column": "zeit", "size_column": "2"},
            [70],
        ),
        ("1500 1\n60 2\n1500 3\n", "--time-column", {"time_column": 2}, [1500, 60, 1500]),
        ("time;size\n1;1.500\n2;60\n", "line 2 has '1.500'", {"decimal": ","}, [1500, 60]),
        ('time,size\n1,"1,500"\n', "--decimal", {"decimal": "."}, [1500]),
        ("time\tsize\n1\t1.000\n2\t60\n", "--decimal", {"decimal": ","}, [1000, 60]),
        ("time,size_kb\n0.5,1.5\n", "--size-unit", {"size_unit": "kbytes"}, [1500]),
    ],
)
def test_an_ambiguous_table_asks_for_an_option(saved, content, message, options, sizes_bytes):
    with pytest.raises(InputError, match=message):
        read_packets(saved(content))
    assert (read_packets(saved(content, **options)).sizes_bits / 8).tolist() == sizes_bytes


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("time,size\n", {}, "no rows of data"),
        ("1\n2\n", {}, "Mahimahi"),
        ("the export of day 3 failed after a wait of 40 seconds\n", {}, "--size-column"),
        (PLAIN, {"size_column": 9}, "no column '9'"),
        (PLAIN, {"size_column": 1}, "cannot serve twice"),
        (PLAIN, {"size_column": 2, "source_column": 3}, "no row can be read.*line 2 has 'b'"),
        ("time,size\n0,5,100\n0,75,100\n", {}, "cells than the table's 2"),
        ("time,size\n0.5,1\n" + "0.5,x\n" * 6, {}, "too few rows"),
        (b"PK\x03\x04rest", {}, "save the sheet as CSV"),
        (bytes(range(256)), {}, "not text"),
    ],
)
def test_a_table_that_cannot_be_read_is_refused(saved, content, options, message):
    with pytest.raises(InputError, match=rf"trace\.csv: .*({message})"):
        read_packets(saved(content, **options))


@pytest.mark.parametrize("above", ["", "Our lab trace\n", "# time size\n"])
def test_padded_times_and_sizes_need_no_header(saved, above):
    trace = read_packets(saved(above + "    0.001500  1090 \n   10.001500    64 \n"))
    assert trace.times_s == pytest.approx([0, 10], abs=1e-12)
    assert trace.sizes_bits.tolist() == [8720, 512]
    assert (trace.sources, trace.warnings) == (("all",), ())


def test_an_address_is_not_taken_for_a_size(saved):
    trace = read_packets(saved("0.5\t192.168.100.200\t60\n0.75\t10.0.0.1\t70\n"))
    assert trace.sizes_bits.tolist() == [480, 560]
    assert "--source-column" in trace.warnings[0]


def test_a_bad_first_row_is_not_taken_for_a_header(saved):
    trace = read_packets(saved("#VALUE!,100\n0.5,200\n0.75,300\n"))
    assert "line 1 has '#VALUE!'" in trace.warnings[0]


def test_the_notes_name_columns_units_and_totals(saved):
    assert read_packets(saved(PLAIN.replace("e\n", "e,ttl\n").replace("0\n", "0,64\n"))).notes == (
        "read as a table of packets: times from column 1 ('time'), taken as s; "
        "sizes from column 3 ('size'), taken as bytes; sources from column 2 ('source'); "
        "not used: 'ttl'",
        "3 rows used, 0 left out: 3 packets, 2,760 bytes, 2 sources, 2 s",
    )


def test_sources_are_in_natural_order_and_missing_ones_are_kept(saved):
    trace = read_packets(saved("time,src,size\n0.5,10.0.0.10,1\n1,10.0.0.9,1\n2,,1\n"))
    assert trace.sources == ("10.0.0.9", "10.0.0.10", "unknown")
    assert trace.source.tolist() == [1, 0, 2]
    assert "1 packet without a source" in trace.warnings[0]


def test_names_in_a_code_page_are_a_guess_until_it_is_given(saved):
    content = "time,source,size\n0.5,Иван,1\n".encode("cp1251")
    assert "--encoding" in read_packets(saved(content)).warnings[0]
    trace = read_packets(saved(content, encoding="cp1251"))
    assert (trace.sources, trace.warnings) == (("Иван",), ())


def test_line_numbers_and_the_decimal_mark_hold_across_blocks(saved, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK_LENGTH", 100)
    rows = [f"{second};100" for second in range(200)] + ["200,5;100", "oops;1", "201;1.000"]
    trace = read_packets(saved("time;size\n" + "\n".join(rows) + "\n"))
    assert trace.times_s.tolist() == [*range(200), 200.5, 201]
    assert trace.sizes_bits[-1] == 8000
    assert "line 203 has 'oops'" in trace.warnings[0]


def test_an_export_keeps_its_times_and_only_received_background_packets(saved):
    members = [
        "time_s,user,kind,size_bits,lost\n0.30000000000000004,10,background,12001,0\n",
        "0.1,2,background,800,0\n0.2,2,update,12000,0\n0.25,3,background,900,1\n",
    ]
    trace = read_packets(saved(b"".join(gzip.compress(member.encode()) for member in members)))
    assert trace.exported
    assert trace.times_s.tolist() == [0.1, 0.1 + 0.2]
    assert trace.sizes_bits.tolist() == [800, 12001]
    assert (trace.source.tolist(), trace.sources) == ([0, 2], ("2", "3", "10"))
    assert trace.warnings == ()


def test_two_stray_quotes_swallow_no_rows(saved):
    content = 'time,source,size,note\n0.5,b,1500,"a 5\n0.75,a,60,x\n2.5,b,1200,7"\n'
    assert_is_plain(read_packets(saved(content)))


@pytest.mark.parametrize(
    ("name", "kept", "other"),
    [
        ("event", "enq", "deq"),
        ("status", "delivered", "dropped"),
        ("what", "sent", "received"),
        ("flow", "out", "in"),
    ],
)
def test_a_column_that_changes_the_meaning_gets_a_question(saved, name, kept, other):
    content = f"time,user,size,{name}\n0.5,b,1500,{kept}\n0.6,b,1500,{other}\n"
    content += f"0.75,a,60,{kept}\n2.5,b,1200,{kept}\n"
    with pytest.raises(InputError, match=f"--where. to '{name}={kept}'.*--ignore-columns"):
        read_packets(saved(content))
    trace = read_packets(saved(content, where=f"{name}={kept}"))
    assert_is_plain(trace)
    assert trace.rows == (3, 1)
    assert read_packets(saved(content, ignore_columns=4)).rows == (4, 0)
    with pytest.raises(InputError, match="no row has 'nothing'"):
        read_packets(saved(content, where=f"{name}=nothing"))


def test_a_direction_does_not_matter_beside_an_address(saved):
    content = "time,src,size,dir\n0.5,b,1500,in\n0.75,a,60,out\n2.5,b,1200,in\n"
    assert_is_plain(read_packets(saved(content)))
