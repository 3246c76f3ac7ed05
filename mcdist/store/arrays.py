"""Turns arrays into the bytes of a Zarr v3 group, and back."""

import warnings
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec
from zarr.core.buffer import default_buffer_prototype
from zarr.storage import MemoryStore

METADATA = "zarr.json"

# By name: the names of the dimensions, and the values.
Arrays: TypeAlias = Mapping[str, tuple[tuple[str, ...], np.ndarray]]


def encode_group(arrays: Arrays, attributes: dict[str, Any], *, consolidated: bool = False) -> dict[str, bytes]:
    """The group's files, in an order in which no metadata comes before what it describes."""
    buffers: dict[str, Any] = {}
    group = zarr.create_group(MemoryStore(buffers), attributes=attributes, zarr_format=3)
    for name, (dimensions, values) in arrays.items():
        is_text = values.dtype.kind == "U"
        array = group.create_array(
            name,
            shape=values.shape,
            chunks=tuple(max(1, size) for size in values.shape),
            dtype=str if is_text else values.dtype,
            fill_value=np.nan if values.dtype.kind == "f" else None,
            dimension_names=dimensions,
            compressors=[Crc32cCodec()],
            chunk_key_encoding={"name": "default", "separator": "."},
            config={"write_empty_chunks": True},
        )
        array[...] = values
    if consolidated:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            zarr.consolidate_metadata(group.store)
    order = sorted(buffers, key=lambda key: (key == METADATA, key.endswith(METADATA), key))
    return {key: buffers[key].to_bytes() for key in order}


def decode_group(contents: Mapping[str, bytes]) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    buffer = default_buffer_prototype().buffer
    store = MemoryStore({key: buffer.from_bytes(content) for key, content in contents.items()}, read_only=True)
    group = zarr.open_group(store, mode="r", zarr_format=3)
    return {name: np.asarray(array[...]) for name, array in group.arrays()}, dict(group.attrs)
