"""Writers of small recordings, laid out from each format's description and not by the code under test."""

import struct
from datetime import UTC, datetime

import numpy as np

BLOCK = 512
ADC_RANGE, ADC_RESOLUTION = 10.0, 32768


def spiking(length=2000, every=400, first=100):
    """A membrane at -65 mV with a ripple, and a spike to +30 mV every so many samples."""
    trace = -65.0 + np.round(np.sin(np.arange(length) / 7), 3)
    for offset, value in enumerate((-20.0, 30.0, -10.0)):
        trace[first + offset :: every] = value
    return trace


def crossings(trace, threshold):
    return int(((trace[:-1] < threshold) & (trace[1:] >= threshold)).sum())


def _padded(raw):
    return bytes(raw) + bytes(-len(raw) % BLOCK)


def _samples_and_table(sweeps, floats):
    samples = b"".join(np.asarray(each, "<f4" if floats else "<i2").T.tobytes() for each in sweeps)
    table = b"".join(struct.pack("<ii", 10**5 * n, np.size(each)) for n, each in enumerate(sweeps))
    return samples, table


def write_abf1(path, sweeps, names, units, rate_hz, scales, *, floats=False, table=True, header_blocks=12):
    """`sweeps` are [channel, sample] of stored values. One count is ADC_RANGE / ADC_RESOLUTION / scale."""
    samples, synch = _samples_and_table(sweeps, floats)
    head = bytearray(header_blocks * BLOCK)
    count = sum(map(np.size, sweeps))
    struct.pack_into("<4sfhihi", head, 0, b"ABF ", 1.83, 5, count, 0, len(sweeps))
    struct.pack_into("<i", head, 40, header_blocks)
    table_block = header_blocks + len(_padded(samples)) // BLOCK
    struct.pack_into("<iih", head, 92, table_block * table, len(sweeps) * table, floats)
    struct.pack_into("<hf", head, 120, len(names), 1e6 / rate_hz / len(names))
    struct.pack_into("<f4xi", head, 244, ADC_RANGE, ADC_RESOLUTION)
    struct.pack_into("<16h", head, 410, *range(len(names)), *[-1] * (16 - len(names)))
    for at, (name, unit, scale) in enumerate(zip(names, units, scales, strict=True)):
        struct.pack_into("10s", head, 442 + 10 * at, name.ljust(10).encode())
        struct.pack_into("8s", head, 602 + 8 * at, unit.ljust(8).encode("latin-1"))
        for offset, value in ((730, 1.0), (922, scale), (1050, 1.0)):
            struct.pack_into("<f", head, offset + 4 * at, value)
    path.write_bytes(bytes(head) + (_padded(samples) + synch if table else samples))
    return path


def write_abf2(path, sweeps, names, units, rate_hz, scales, *, floats=False):
    samples, synch = _samples_and_table(sweeps, floats)
    head, protocol, inputs = bytearray(BLOCK), bytearray(BLOCK), bytearray(128 * len(names))
    struct.pack_into("<4s4bII", head, 0, b"ABF2", 0, 0, 6, 2, BLOCK, len(sweeps))
    struct.pack_into("<H", head, 30, floats)
    struct.pack_into("<hf", protocol, 0, 5, 1e6 / rate_hz)
    struct.pack_into("<f4xi", protocol, 110, ADC_RANGE, ADC_RESOLUTION)
    strings = b"SSCH\0"
    for at, (name, unit, scale) in enumerate(zip(names, units, scales, strict=True)):
        strings += f"\0{name}\0{unit}".encode("latin-1")
        struct.pack_into("<h", inputs, 128 * at, at)
        struct.pack_into("<f8xf4xf", inputs, 128 * at + 28, 1.0, scale, 1.0)
        struct.pack_into("<ii", inputs, 128 * at + 74, 1 + 2 * at, 2 + 2 * at)
    sections = [
        (0, protocol, BLOCK, 1),
        (1, inputs, 128, len(names)),
        (9, strings, len(strings), 2 * len(names)),
        (10, samples, 4 if floats else 2, sum(map(np.size, sweeps))),
        (15, synch, 8, len(sweeps)),
    ]
    body = b""
    for index, raw, entry, count in sections:
        body = _padded(body)
        struct.pack_into("<IIq", head, 76 + 16 * index, 1 + len(body) // BLOCK, entry, count)
        body += raw
    path.write_bytes(bytes(head) + body)
    return path


def write_atf(path, sweeps, names, units, rate_hz):
    titles = [f'"Trace #{n + 1} ({unit})"' for n in range(len(sweeps)) for unit in units]
    lines = [
        "ATF\t1.0",
        f"3\t{len(titles) + 1}     ",
        '"AcquisitionMode=Episodic Stimulation"',
        '"SweepStartTimesMS=0.000,1000.000"',
        "\t".join(['"Signals="', *(f'"{name}"' for name in names * len(sweeps))]),
        "\t".join(['"Time (s)"', *titles]),
        *("\t".join(f"{x:g}" for x in (n / rate_hz, *row)) for n, row in enumerate(np.vstack(sweeps).T)),
    ]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def write_edf(path, signals, **options):
    """`signals` maps a name to its values, rate and unit. Values are stored in steps of 0.01."""
    import edfio

    stored = [
        edfio.EdfSignal(
            values, rate_hz, label=name, physical_dimension=unit, physical_range=(-327.68, 327.67)
        )
        for name, (values, rate_hz, unit) in signals.items()
    ]
    edfio.Edf(stored, **options).write(path)
    return path


def write_nwb(path, fill):
    """`fill(nwb, electrode)` adds the series."""
    import pynwb

    nwb = pynwb.NWBFile("a test", "test", datetime(2024, 1, 1, tzinfo=UTC))
    device = nwb.create_device(name="amplifier")
    fill(nwb, nwb.create_icephys_electrode(name="soma", description="whole cell", device=device))
    with pynwb.NWBHDF5IO(path, "w") as io:
        io.write(nwb)
    return path
