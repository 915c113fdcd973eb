"""Files as bytes, written by each format's own library where there is one."""

import io

import h5py
import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
from nptdms import ChannelObject, RootObject, TdmsWriter
from scipy.io import savemat


def written(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, lines in sheets.items():
        sheet = book.create_sheet(name)
        for line in lines:
            sheet.append(list(line))
    return written(book.save)


def hdf5(datasets, **attributes):
    """`attributes` are by the name of their dataset or group."""

    def write(buffer):
        with h5py.File(buffer, "w") as file:
            file.update(datasets)
            for name, own in attributes.items():
                file[name.replace("root", "/")].attrs.update(own)

    return written(write)


def tdms(*segments, **properties):
    def write(buffer):
        with TdmsWriter(buffer) as writer:
            for channels in segments:
                writer.write_segment([RootObject(properties), *(ChannelObject(*each) for each in channels)])

    return written(write)


def parquet(columns, **metadata):
    return written(lambda buffer: pq.write_table(pa.table(columns, metadata=metadata), buffer, 1_000))


def octave(name, kind, *lines):
    return f"# name: {name}\n# type: {kind}\n" + "".join(f"{line}\n" for line in lines) + "\n\n"


def octave_matrix(name, values):
    lines = (" " + " ".join(map(str, row)) for row in values)
    return octave(name, "matrix", f"# rows: {len(values)}", f"# columns: {len(values[0])}", *lines)


def npz(**variables):
    return written(lambda buffer: np.savez(buffer, **variables))


def mat(**variables):
    return written(lambda buffer: savemat(buffer, variables))


def labview(table, columns="No", x0=0.0, clock="11:59:39.5", first=True, units="Volts\tVolts"):
    header = f"LabVIEW Measurement\t\nSeparator\tTab\nX_Columns\t{columns}\nTime\t11:59:38.1\n"
    header += "***End_of_Header***\t\n"
    return header * first + (
        f"\t\nChannels\t2\t\t\nSamples\t300\t300\t\nDate\t2026/01/05\t2026/01/05\t\nTime\t{clock}\t{clock}\t\n"
        f"Y_Unit_Label\t{units}\t\nX_Dimension\tTime\tTime\t\nX0\t{x0:.16E}\t{x0:.16E}\t\n"
        f"Delta_X\t9.765625E-6\t9.765625E-6\t\n***End_of_Header***\t\t\t\nX_Value\tai0\tai1\tComment\n{table}"
    )
