"""Write samples as autonomous nodes' programs export them. The samples given are positive upwards."""

import struct
from datetime import UTC, datetime

import numpy as np
import obspy

GPS_EPOCH_S, LEAP_SECONDS = 315_964_800, 18


def _general_header(start_ns, rate_hz, maker, blocks):
    when = datetime.fromtimestamp(start_ns // 10**9, UTC)
    digits = f"00018058{0:012}{when:%y}{blocks}{when:%j%H%M%S}{maker}"
    return bytearray(bytes.fromhex(digits).ljust(22, b"\0") + bytes([16_000 // rate_hz])).ljust(64, b"\0")


def _traces(samples, start_ns, rate_hz, count, extensions):
    """Each trace's empty header, its time in microseconds and its samples."""
    for first in range(0, len(samples), count):
        part = np.asarray(samples[first : first + count], ">f4")
        header = bytearray(20 + 32 * extensions)
        header[9], header[27:30] = extensions, len(part).to_bytes(3)
        yield header, start_ns // 1000 + first * 10**6 // rate_hz, part.tobytes()


def smartsolo_segd(folder, serial, start_ns, rate_hz, samples, component="Z"):
    head = _general_header(start_ns, rate_hz, 61, 2)
    head[28], head[30], head[31] = 0x16, 0x32, 0x32
    parts = [head.ljust(32 * (3 + 16 + 32 + 32), b"\0")]
    for header, time_us, data in _traces(samples, start_ns, rate_hz, rate_hz + 1, 7):
        struct.pack_into(">Q", header, 52, time_us + (LEAP_SECONDS - GPS_EPOCH_S) * 10**6)
        struct.pack_into(">I", header, 181, serial)
        parts += [header, data]
    when = datetime.fromtimestamp(start_ns // 10**9, UTC)
    folder.mkdir(parents=True, exist_ok=True)
    (path := folder / f"{serial}.1.{when:%Y.%m.%d.%H.%M.%S}.000.{component}.segd").write_bytes(
        b"".join(parts)
    )
    return path


def fairfield(folder, serial, point, start_ns, rate_hz, samples, line=1):
    """The horizontals stand first, as in real files, and hold the samples backwards."""
    head, count = _general_header(start_ns, rate_hz, 20, 1), 30 * rate_hz
    head[28], head[38], head[41], head[42:44] = 3, 3, 1, b"\1\6"
    sets = b"".join(bytes([1, number]).ljust(30, b"\0") + bytes([number, 0]) for number in (1, 2, 3))
    extended = bytearray(4 * 32)
    struct.pack_into(">2I", extended, 0, 284_000_001, serial)
    struct.pack_into(">I", extended, 32 + 16, -(-len(samples) // count))
    parts = [head, sets, extended]
    for component, values in ((3, samples[::-1]), (4, samples[::-1]), (2, -samples)):
        for header, time_us, data in _traces(values, start_ns, rate_hz, count, 10):
            header[20:27], header[40] = line.to_bytes(3) + point.to_bytes(3) + b"\1", component
            struct.pack_into(">Q", header, 84, time_us)
            parts += [header, data]
    folder.mkdir(parents=True, exist_ok=True)
    (path := folder / f"{point}.{line}.{serial}.fcnt").write_bytes(b"".join(parts))
    return path


def smartsolo_miniseed(folder, start_ns, rate_hz, samples, station="TEST", stem="seis000"):
    """Three files, of which the vertical's is returned."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, code, values in (("E", "X", samples[::-1]), ("N", "Y", samples[::-1]), ("Z", "Z", samples)):
        header = {"network": "XX", "station": station, "channel": f"LH{code}", "sampling_rate": rate_hz}
        trace = obspy.Trace(
            np.array(values, np.int32), header | {"starttime": obspy.UTCDateTime(ns=start_ns)}
        )
        trace.write(path := folder / f"{stem}{name}.MiniSeed", "MSEED", reclen=512)
    return path


def write_log(folder, serial):
    (folder / "DigiSolo.LOG").write_bytes(f"[DeviceInfo00001]\r\nSerial Number = {serial}\r\n".encode())
