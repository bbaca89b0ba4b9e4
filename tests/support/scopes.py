"""The smallest files that oscilloscopes could have saved, written from their published layouts."""

import struct

import numpy as np

GAIN, OFFSET = 2.0**-6, 0.5  # volts = GAIN * sample + OFFSET


def lecroy(records, interval, *, order="<", source=1, record_type=0):
    """`records` is (segments, samples), of 8 or 16 bits."""
    header, times = bytearray(346), bytes(16 * len(records) * (len(records) > 1))
    header[:8], header[16:26] = b"WAVEDESC", b"LECROY_2_3"
    for at, layout, *values in (
        (32, "HHI", records.itemsize - 1, order == "<", len(header)),
        (48, "I", len(times)),
        (60, "I", records.nbytes),
        (116, "I", records.size),
        (136, "I", 1),
        (144, "I", len(records)),
        (156, "ff", GAIN, -OFFSET),
        (176, "f", interval),
        (316, "H", record_type),
        (344, "H", source),
    ):
        struct.pack_into(order + layout, header, at, *values)
    body = header + times + records.astype(records.dtype.newbyteorder(order)).tobytes()
    return b"#9%09d" % len(body) + body


def tektronix(records, interval):
    """Version 3. Several records are FastFrame, and each has 16 further samples at either end."""
    padded = np.pad(records, ((0, 0), (16, 16)), constant_values=99)
    size, margin = padded[0].nbytes, 16 * records.itemsize
    curve = struct.pack("<10x5I", 0, margin, size - margin, size, size)
    header, more = bytearray(808), len(records) - 1
    header[:10] = b"\x0f\x0f:WFM#003"
    for at, layout, *values in (
        (15, "BI", records.itemsize, 838 + 54 * more),
        (72, "I", more),
        (122, "I", 2),
        (168, "dd", GAIN, OFFSET),
        (240, "I", {"i2": 0, "f4": 4, "u1": 6, "i1": 7}[records.dtype.str[1:]]),
        (488, "d", interval),
    ):
        struct.pack_into("<" + layout, header, at, *values)
    return bytes(header) + curve + bytes(24 * more) + curve * more + padded.tobytes() + bytes(8)


def isf(samples, interval):
    data = samples.astype(">i2").tobytes()
    header = (
        f":WFMPRE:BYT_NR 2;BIT_NR 16;ENCDG BIN;BN_FMT RI;BYT_OR MSB;NR_PT {len(samples)};PT_FMT Y;"
        f'XUNIT "s";XINCR {interval:E};XZERO 0;PT_OFF 0;YUNIT "V";YMULT {GAIN:E};YOFF 0;'
        f"YZERO {OFFSET};:CURVE #{len(str(len(data)))}{len(data)}"
    )
    return header.encode() + data


def keysight(waveforms, interval, mark=b"AG10"):
    """`waveforms` are pairs of a label and volts. A label that recurs is segmented memory."""
    body = b""
    for label, volts in waveforms:
        data = volts.astype("<f4").tobytes()
        body += struct.pack("<4I16xd72x16s12x", 140, 1, 1, len(volts), interval, label.encode())
        body += struct.pack("<IHHI", 12, 1, 4, len(data)) + data
    return mark + struct.pack("<II", 12 + len(body), len(waveforms)) + body
