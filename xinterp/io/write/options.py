"""The choices of compression, in a module that the command line can load at no cost."""

from xinterp.errors import check_choice

COMPRESSIONS = ("deflate", "zstd", "lzw", "none")
_BY_FORMAT = {
    "GeoTIFF": COMPRESSIONS,
    "Zarr": ("deflate", "zstd", "none"),
    "NetCDF": ("deflate", "none"),
    # These are never compressed. They accept "deflate" only because it is the default.
    **dict.fromkeys(("ASCII grid", "Surfer grid", "XYZ"), ("deflate", "none")),
}


def check_compression(compress: str | None, file_format: str) -> str:
    name = (
        "none" if compress is None else compress.lower() if isinstance(compress, str) else compress
    )
    return check_choice(f"{file_format} compression", name, _BY_FORMAT[file_format])
