"""Arrays as elements of the page, which `data.js` reads a row at a time."""

import base64
from collections.abc import Iterator

import numpy as np


def elements(name: str, table: np.ndarray) -> Iterator[bytes]:
    """Yields the markup of a table of float64, float32 or uint8.

    A row is in base64: its entries that are not zero, then a bit for each column that says which those are.
    """
    yield f'<div hidden id="{name}" data-type="{table.dtype.name}" data-width="{table.shape[1]}">\n'.encode()
    for row in table.astype(table.dtype.newbyteorder("<"), copy=False):
        is_kept = row != 0
        packed = row[is_kept].tobytes() + np.packbits(is_kept, bitorder="little").tobytes()
        yield b'<script type="text/plain">' + base64.b64encode(packed) + b"</script>\n"
    yield b"</div>\n"
