"""Write a gather as each kind of recorder would, from the formats' specifications."""

import struct

import numpy as np


def seg2(gather, *, unit_m=1.0, units="METERS", date="07/JUN/2021", time="10:46:34", gains=None, placed=True):
    def strings(**fields):
        texts = [f"{key} {value}\0".encode() for key, value in fields.items()]
        block = b"".join(struct.pack("<H", len(text) + 2) + text for text in texts) + b"\0\0"
        return block + b"\0" * (-len(block) % 4)

    blocks = []
    gains = np.ones(len(gather.traces)) if gains is None else gains
    for number, (trace, place, gain) in enumerate(
        zip(gather.traces, gather.receiver_xy_m, gains, strict=True), 1
    ):
        fields = strings(
            CHANNEL_NUMBER=number,
            DELAY=gather.start_s,
            DESCALING_FACTOR=1 / gain,
            RECEIVER_LOCATION=place[0] / unit_m * placed,
            SAMPLE_INTERVAL=1 / gather.rate_hz,
            SOURCE_LOCATION=gather.source_xy_m[0] / unit_m * placed,
        )
        head = struct.pack("<HHIIB19x", 0x4422, 32 + len(fields), 4 * len(trace), len(trace), 4)
        blocks.append(head + fields + (trace * gain).astype("<f4").tobytes())
    fields = strings(ACQUISITION_DATE=date, ACQUISITION_TIME=time, UNITS=units)
    starts = 32 + 4 * len(blocks) + len(fields) + np.cumsum([0, *map(len, blocks[:-1])])
    head = struct.pack("<4H6B18x", 0x3A55, 1, 4 * len(blocks), len(blocks), 1, 0, 0, 1, 10, 0)
    return head + starts.astype("<u4").tobytes() + fields + b"".join(blocks)


def su(gather, *, endian="<", unit_m=1.0, record=1, year=2031):
    content = b""
    for number, (trace, place) in enumerate(zip(gather.traces, gather.receiver_xy_m, strict=True), 1):
        header = bytearray(240)
        coordinates = (round(1000 * value / unit_m) for value in (*gather.source_xy_m, *place))
        struct.pack_into(endian + "2i", header, 8, record, number)
        struct.pack_into(endian + "h4i", header, 70, -1000, *coordinates)
        struct.pack_into(endian + "h", header, 108, round(1000 * gather.start_s))
        struct.pack_into(endian + "2H", header, 114, len(trace), round(1e6 / gather.rate_hz))
        struct.pack_into(endian + "5h", header, 156, year, 32, 10, 46, 34)
        content += header + trace.astype(endian + "f4").tobytes()
    return content


def segy(*gathers, feet=False):
    header = bytearray(b" " * 3200 + bytes(400))
    struct.pack_into(
        ">5H", header, 3216, round(1e6 / gathers[0].rate_hz), 0, gathers[0].traces.shape[1], 0, 5
    )
    struct.pack_into(">H", header, 3254, 2 if feet else 1)
    unit_m = 0.3048 if feet else 1.0
    return bytes(header) + b"".join(
        su(each, endian=">", unit_m=unit_m, record=number) for number, each in enumerate(gathers, 1)
    )


def segy_2(rows, *, endian=">", code=5, texts=0, extension=False, trailers=0, interval_us=2000):
    """Revision 2, from each trace's samples as bytes. `texts` of -1 end with their stanza."""
    count = len(rows[0]) // {6: 8, 7: 3, 11: 2}.get(code, 4)
    header = bytearray("C 1".ljust(3200).encode("cp500") + bytes(400))
    struct.pack_into(endian + "H2xH2xH", header, 3216, int(interval_us), count % 2**16, code)
    struct.pack_into(endian + "Id", header, 3268, count * (not extension), interval_us * (not extension))
    struct.pack_into(endian + "2B2hI", header, 3500, 2, 0, not extension, texts, extension)
    struct.pack_into(endian + "i", header, 3528, trailers)
    pages = ["((Notes))", "((SEG: EndText))"] if texts < 0 else ["((Notes))"] * texts
    content = bytes(header) + "".join(page.ljust(3200) for page in pages).encode("cp500")
    for number, row in enumerate(rows, 1):
        own = bytearray(480)
        struct.pack_into(endian + "2i", own, 8, 1, number)
        struct.pack_into(endian + "2H", own, 114, count % 2**16, int(interval_us))
        struct.pack_into(endian + "5h", own, 156, 2031, 32, 10, 46, 34)
        struct.pack_into(endian + "Iid", own, 240 + 136, count, 250_000_000, interval_us)
        content += own[: 480 if extension else 240] + row
    return content + b" " * 3200 * trailers


def columns(gather, delimiter="\t"):
    return "".join(delimiter.join(f"{value:.6e}" for value in row) + "\n" for row in gather.traces.T)
