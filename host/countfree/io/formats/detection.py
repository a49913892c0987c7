"""What kind of container a file is, by its content. Its name only settles what the content cannot."""

import re
from pathlib import Path

import h5py

from .text import open_text

HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf")
FORMAT_OF_SUFFIX = {
    **{f".{name}": name for name in ("npy", "npz", "mat", "ptu", "pt3", "ht3", "spc", "vcd", "png", "bmp")},
    **dict.fromkeys(HDF5_SUFFIXES, "hdf5"),
    **dict.fromkeys((".jpg", ".jpeg"), "jpeg"),
    **dict.fromkeys((".tif", ".tiff"), "tiff"),
    **dict.fromkeys((".pfm", ".pgm", ".ppm"), "netpbm"),
    **dict.fromkeys((".csv", ".tsv", ".txt", ".dat"), "text"),
}
_BEGINNINGS = {
    "npy": rb"\x93NUMPY",
    "npz": rb"PK(\x03\x04|\x05\x06)",
    "mat": rb"MATLAB 5\.0 MAT-file",
    "ptu": rb"PQTTTR\0",
    "pt3": rb"PicoHarp 300\0",
    "ht3": rb"HydraHarp\0",
    "png": rb"\x89PNG",
    "jpeg": rb"\xff\xd8\xff",
    "bmp": rb"BM....\0\0\0\0",
    "tiff": rb"II[*+]\0|MM\0[*+]",
    "netpbm": rb"P[2356fF]\s+(#[^\n]*\s+)*\d+\s+(#[^\n]*\s+)*\d+\s",
    "vcd": rb"\s*\$(date|version|comment|timescale|scope)\s",
}
_HEAD_BYTES = 4096


def format_of(file: Path) -> str | None:
    """One of the values of `FORMAT_OF_SUFFIX`, "mat 7.3", or None."""
    with file.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    named = FORMAT_OF_SUFFIX.get(file.suffix.lower())
    if h5py.is_hdf5(file):
        # Some writers leave MATLAB's own header blank, but still leave room for it.
        return "mat 7.3" if head.startswith(b"MATLAB") or (named == "mat" and not any(head[:8])) else "hdf5"
    for name, beginning in _BEGINNINGS.items():
        if re.match(beginning, head, re.S):
            return name
    return "text" if named != "vcd" and _is_text_with_numbers(file) else named


def _is_text_with_numbers(file: Path) -> bool:
    with open_text(file) as text:
        head = text.read(_HEAD_BYTES).rstrip("\0\x1a")
    return bool(re.search(r"\d", head)) and not re.search(r"[\0-\x08\x0e-\x19\ufffd]", head)
