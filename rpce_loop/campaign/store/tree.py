"""Nested dictionaries as HDF5 groups: arrays are datasets, and single values are attributes."""

from typing import Any

import h5py
import numpy as np

Tree = dict[str, Any]


def texts(values: list[str]) -> np.ndarray:
    """HDF5 text holds neither NUL nor half a surrogate pair."""
    clean = [v.replace("\0", " ").encode(errors="replace").decode() for v in values]
    return np.array(clean, dtype=h5py.string_dtype())


def write_tree(group: h5py.Group, tree: Tree) -> None:
    for key, value in tree.items():
        if isinstance(value, dict):
            write_tree(group.create_group(key, track_order=True), value)
        elif isinstance(value, np.ndarray | tuple | list):
            array = np.asarray(value)
            group[key] = texts(array.tolist()) if array.dtype.kind == "U" else array
        else:
            group.attrs[key] = value


def read_tree(group: h5py.Group) -> Tree:
    tree = {k: v.item() if isinstance(v, np.generic) else v for k, v in group.attrs.items()}
    for key, item in group.items():
        if isinstance(item, h5py.Group):
            tree[key] = read_tree(item)
        else:
            tree[key] = item.asstr()[()] if h5py.check_string_dtype(item.dtype) else item[()]
    return tree
