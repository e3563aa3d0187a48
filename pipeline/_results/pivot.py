"""`bsm table --across KEY`: a column for each value of one swept key."""

import numpy as np

from bsm_core import InputError
from bsm_core._report import spelled
from pipeline._results.contents import ENDS
from pipeline._results.display_names import setting_in_words
from pipeline._results.sheets import Sheet


def pivoted(sheet: Sheet, dim: str) -> Sheet:
    """Return the sheet with the values of the label `dim` across its columns.

    The columns are named like `p_e2e[protocol=guided]`. A cell that has no point is missing.
    """
    if dim not in sheet.labels:
        raise InputError(
            f"--across: got {dim}, on which {next(iter(sheet.values))} does not depend."
        )
    columns = {name: values.ravel() for name, values in sheet.columns.items()}
    others = [name for name in sheet.labels if name != dim]
    row_numbers: dict[tuple[object, ...], int] = {}
    keys = (tuple(columns[name][n] for name in others) for n in range(len(sheet)))
    row_of = np.array([row_numbers.setdefault(key, len(row_numbers)) for key in keys])
    first = np.unique(row_of, return_index=True)[1]
    at = np.array(list(map(spelled, columns[dim].tolist())))
    if len(set(zip(row_of, at, strict=True))) < len(sheet):
        raise InputError("--across: got a result with a point twice, expected distinct ones.")

    values, headings = {}, dict(sheet.headings)
    for name in sheet.without_intervals().values:
        if sheet.heading(name).of_link:
            values[name] = columns[name][first]
            continue
        for label in dict.fromkeys(at.tolist()):
            wide, chosen = f"{name}[{dim}={label}]", at == label
            words = setting_in_words(dim, sheet.heading(dim).units, label)
            for end in (end for end in ENDS if name + end in columns):
                source = columns[name + end]
                column = np.full(len(first), np.nan if source.dtype.kind == "f" else None)
                column[row_of[chosen]] = source[chosen]
                values[wide + end] = column
                headings[wide + end] = sheet.heading(name + end)._replace(at=words)
    return Sheet({name: columns[name][first] for name in others}, values, headings)
