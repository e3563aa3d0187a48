"""FEKO's far-field format (.ffe): for each frequency, keywords and then a table without units."""

import re

from pipeline._readers.csv import SEARCHED_LINES, clean_text, normalise

_FREQUENCY = re.compile(r"#\W*frequency[ :]*(.*)", re.IGNORECASE)
_UNITS = {"theta": "deg", "phi": "deg"} | {
    f"{name}total": "dBi" for name in ("gain", "realisedgain", "realizedgain", "directivity")
}


def is_feko(lines: list[str]) -> bool:
    """Whether an early line is `##File Type: Far field`."""
    return any(normalise(line).startswith("filetypefarfield") for line in lines[:SEARCHED_LINES])


def as_table(lines: list[str]) -> list[str]:
    """Return the file as one table, with units and a column of frequencies. Lines keep their place.

    A block whose columns differ from the first keeps its header, which the table's reader refuses.
    """
    table, first_header, frequency = [], "", ""
    for line in lines:
        text = clean_text(re.sub(r'[";]', " ", line)).strip(" ,")
        # A comma is a decimal mark only in a line that something else separates.
        cells = (text if " " in text else text.replace(",", " ")).replace(", ", " ").split()
        row = ""
        if keyword := _FREQUENCY.fullmatch(" ".join(cells)):
            frequency = "".join(keyword[1].split())
        elif text.startswith("#") and {"theta", "phi"} <= set(map(normalise, cells)):
            names = re.findall(r"(?i)(?:reali[sz]ed )?[^\s#,]+", " ".join(cells))
            header = ";".join(f"{name} {_UNITS.get(normalise(name), '')}" for name in names)
            row = "" if header == first_header else f"Frequency Hz;{header}"
            first_header = first_header or header
        elif first_header and cells and text[0] not in "#*":
            row = ";".join([frequency, *cells])
        table.append(row)
    return table if first_header else lines
