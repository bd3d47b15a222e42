"""Point clouds as files, and what lazy samples hold."""

import io
import struct

import laspy
import lazrs
import numpy as np
import pyproj
from laspy.vlrs.known import GeoKeyDirectoryVlr, GeoKeyEntryStruct

from xinterp.samples.lazy.frames import as_lazy
from xinterp.samples.lazy.survey import in_memory

X, Y = np.random.default_rng(0).uniform(0, 100, (2, 60)).round(2)


def las(x=X, y=Y, z=X, *, crs=None, form=6, records=(), extra=()):
    header = laspy.LasHeader(point_format=form, version="1.4" if form >= 6 else "1.2")
    header.scales = [0.01] * 3
    header.add_extra_dims(list(extra))
    header.vlrs.extend(records)
    if crs:
        header.add_crs(pyproj.CRS(crs))
    data = laspy.LasData(header)
    data.x, data.y, data.z = x, y, z
    return data


def geo_keys(keys):
    record = GeoKeyDirectoryVlr()
    record.geo_keys = [GeoKeyEntryStruct(key, 0, 1, value) for key, value in keys.items()]
    record.geo_keys_header.number_of_keys = len(keys)
    return record


def write_in_chunks(data, path, starts):
    """A LAZ file with chunks of unequal size, as every COPC file has."""
    data.write(buffer := io.BytesIO(), do_compress=True, laz_backend=laspy.LazBackend.Lazrs)
    head = buffer.getvalue()[: struct.unpack_from("<I", buffer.getvalue(), 96)[0]]
    form = data.header.point_format
    fixed, variable = (
        lazrs.LazVlr.new_for_compression(form.id, form.num_extra_bytes, varies)
        for varies in (False, True)
    )
    with path.open("wb") as file:
        file.write(head.replace(bytes(fixed.record_data()), bytes(variable.record_data())))
        packer = lazrs.LasZipCompressor(file, variable)
        packer.reserve_offset_to_chunk_table()
        for number, chunk in enumerate(np.split(data.points.array, starts)):
            if number:
                packer.finish_current_chunk()
            packer.compress_many(chunk.tobytes())
        packer.done()


def loaded(lazy):
    return in_memory(as_lazy(lazy), 10**6)
