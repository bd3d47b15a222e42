"""Stream a raster to a GeoTIFF or a cloud-optimised GeoTIFF."""

import contextlib
import functools
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
from dask.system import CPU_COUNT
from rasterio.env import get_gdal_config, set_gdal_config
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window

from xinterp.geodata.levels import dimensions_tag
from xinterp.io.write.attributes import file_attributes
from xinterp.io.write.bands import as_tags, band_numbers, describe_bands
from xinterp.io.write.checksums import pack_with_checksum, verify
from xinterp.io.write.packing import Packing
from xinterp.io.write.stack import MapStack, has_codes
from xinterp.io.write.stream import TILE, MapPiece, Run, stream
from xinterp.staging import PathLike, check_room, real_path, reporting, write_error

# GDAL's default is a twentieth of the machine's memory, and it fills that.
_CACHE_BYTES = 64 * 2**20
# Before GDAL 3.11 a COG's tile holds all bands, so reading one step decodes every step.
_COG_BY_BAND = tuple(map(int, rasterio.__gdal_version__.split(".")[:2])) >= (3, 11)


def write_tiles(
    stack: MapStack,
    draft: Path,
    shown: str,
    packings: dict[str, Packing],
    *,
    cog: bool,
    compress: str,
    run: Run,
) -> None:
    """Write the draft, and read it back. `shown` is the output's name."""
    numbers = band_numbers(stack)
    guard = functools.partial(reporting_gdal, shown)

    def locate(piece: MapPiece) -> dict[str, Any]:
        *steps, rows, columns = piece.region
        bands = np.ravel(numbers[piece.name][tuple(steps)]).tolist()
        return {"indexes": bands, "window": Window.from_slices(rows, columns)}

    with gdal_cache():
        tiled = draft.with_name("tiled") if cog else draft
        written = []
        with guard():
            file = _create(tiled, stack, packings, compress)
        with (
            file,
            stream(stack, functools.partial(pack_with_checksum, packings), *run) as pieces,
        ):
            for piece, (stored, checksum) in pieces:
                with guard():
                    file.write(stored.reshape(-1, *stored.shape[-2:]), **locate(piece))
                    check_room(tiled)
                written.append((piece, checksum))
        with guard():
            if cog:
                _copy_to_cog(tiled, draft, stack, compress)
            with _open(draft, num_threads=_threads()) as file:
                _verify_metadata(shown, file, stack)
                verify(shown, written, lambda piece: file.read(**locate(piece)))
                levels = len(file.overviews(1))
            for level in range(levels):
                _read_overview(draft, level)


def reporting_gdal(shown: str) -> contextlib.AbstractContextManager[None]:
    """Report any error as a failed write: those that rasterio raises share no public class."""
    return reporting(shown, Exception)


@contextlib.contextmanager
def removing_stale_overviews(path: Path) -> Iterator[None]:
    """Once the block has replaced a GeoTIFF, remove the old one's overviews in `NAME.aux`."""
    stale = _erdas_overviews(path)
    yield
    with reporting(path):
        for overviews in stale | _erdas_overviews(path):
            overviews.unlink(missing_ok=True)


def _erdas_overviews(path: PathLike) -> set[Path]:
    """`map.aux` may hold overviews of `map.tif`, or belong to another file. GDAL knows which."""
    found = set()
    for name in {real_path(path), Path(path).expanduser()}:
        if any(os.path.lexists(name.with_suffix(end)) for end in (".aux", ".AUX")):
            with contextlib.suppress(RasterioError), _open(name) as file:
                found |= {Path(each) for each in file.files if each.lower().endswith(".aux")}
    return found


@contextlib.contextmanager
def gdal_cache(needed: int = 0) -> Iterator[None]:
    """Keep GDAL's cache small, but for the bytes that are `needed`."""
    # The cache is the whole process's, and leaving an Env does not give its old size back.
    before = get_gdal_config("GDAL_CACHEMAX")
    with rasterio.Env(GDAL_PAM_ENABLED=True):
        set_gdal_config("GDAL_CACHEMAX", max(min(before, _CACHE_BYTES), needed))
        try:
            yield
        finally:
            set_gdal_config("GDAL_CACHEMAX", before)


def _threads() -> str:
    return os.environ.get("GDAL_NUM_THREADS", str(min(CPU_COUNT, 8)))


def _open(path: Path, mode: str = "r", **options: Any) -> Any:
    with warnings.catch_warnings():
        # rasterio takes unit cells at the origin for a missing transform.
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        return rasterio.open(path, mode, driver="GTiff", **options)


def _create(path: Path, stack: MapStack, packings: dict[str, Packing], compress: str) -> Any:
    """An open, empty file with all its metadata."""
    bands = describe_bands(stack)
    storage = next(iter(packings.values()))
    options: dict[str, Any] = {}
    if compress != "none":
        # Higher levels take several times as long and gain a few percent.
        options |= {"deflate": {"zlevel": 1}, "zstd": {"zstd_level": 1}}.get(compress, {})
        options.update(compress=compress, predictor=3 if storage.dtype.kind == "f" else 2)
    file = _open(
        path,
        "w",
        height=stack.shape[0],
        width=stack.shape[1],
        count=len(bands),
        dtype=storage.dtype.name,
        nodata=storage.nodata,
        crs=stack.whole_crs and stack.whole_crs.to_wkt(),
        transform=stack.affine,
        tiled=True,
        blockxsize=TILE,
        blockysize=TILE,
        interleave="band",
        # Three or four bands of bytes would otherwise be colours, the fourth one transparency.
        photometric="minisblack",
        bigtiff="if_safer",
        # Without this, closing the file after a failure first fills every tile still to come.
        sparse_ok=True,
        num_threads=_threads(),
        **options,
        # Empty tiles that do arrive are still written: few readers but GDAL take a sparse file.
        **{"@write_empty_tiles_synchronously": "yes"},
    )
    layout = dimensions_tag(stack.variables, [band.description for band in bands])
    file.update_tags(**as_tags(file_attributes(stack)) | layout)
    for number, band in enumerate(bands, start=1):
        file.set_band_description(number, band.description)
        file.set_band_unit(number, band.tags.get("units", ""))
        file.update_tags(number, **band.tags)
    if any(packing.is_scaled for packing in packings.values()):
        file.scales = [packings[band.variable].scale for band in bands]
        file.offsets = [packings[band.variable].offset for band in bands]
    return file


def _copy_to_cog(source: Path, target: Path, stack: MapStack, compress: str) -> None:
    options: dict[str, Any] = {"interleave": "band"} if _COG_BY_BAND else {}
    if compress != "none":
        options |= {"predictor": "yes"} | ({} if compress == "lzw" else {"level": 1})
    is_coded = any(map(has_codes, stack.variables.values()))
    with _open(source) as file:
        rasterio.shutil.copy(
            file,
            target,
            driver="COG",
            compress=compress,
            blocksize=TILE,
            bigtiff="if_safer",
            # The mean of two flags or classes is a third, unrelated one.
            overview_resampling="nearest" if is_coded else "average",
            num_threads=_threads(),
            **options,
        )


def _verify_metadata(path: PathLike, file: Any, stack: MapStack) -> None:
    """The tags are the last thing written, so they are the first that a full disk loses."""
    if (stack.crs is not None and not file.crs) or not all(file.descriptions):
        raise write_error(path, "its metadata does not read back")


def _read_overview(path: Path, level: int) -> None:
    """Overviews have no checksum of ours, but a tile that was cut short fails to decode."""
    with _open(path, overview_level=level) as overview:
        for _, window in overview.block_windows(1):
            overview.read(window=window)
