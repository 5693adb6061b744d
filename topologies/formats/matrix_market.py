"""Matrix Market: a square matrix whose entries off the diagonal are the links."""

import io

import numpy as np
from scipy import sparse
from scipy.io import mminfo, mmread

from topologies.errors import TopologyError, check_size
from topologies.formats.draft import Draft


def parse_matrix_market(text: str) -> Draft:
    data = text.strip().encode() + b"\n"
    try:
        rows, columns, entries, *_ = mminfo(io.BytesIO(data))
        if rows != columns:
            raise TopologyError(f"the matrix is {rows} x {columns}, not square")
        check_size(rows, (entries - rows) // 2)
        matrix = sparse.coo_array(mmread(io.BytesIO(data)))
    except (ValueError, OverflowError) as error:
        raise TopologyError(str(error)) from None
    draft = Draft()
    draft.mention(*(str(row + 1) for row in range(rows)))
    is_link = (matrix.row != matrix.col) & (matrix.data != 0)
    ends = np.stack([matrix.row, matrix.col], axis=1)[is_link] + 1
    links = np.unique(np.sort(ends, axis=1), axis=0)
    for first, second in links.tolist():
        draft.add_link(str(first), str(second))
    if diagonal := np.count_nonzero(matrix.row == matrix.col):
        draft.notes.append(f"{diagonal:,} diagonal entries (self-loops) were dropped")
    if zeros := np.count_nonzero((matrix.row != matrix.col) & (matrix.data == 0)):
        draft.notes.append(f"{zeros:,} entries are 0, and so are not links")
    if len(np.unique(ends, axis=0)) < 2 * len(links):
        draft.notes.append("the matrix is not symmetric; an entry either way makes a link")
    return draft
