"""Tables as people, spreadsheets and solvers save them, whatever they hold."""

from pipeline._readers.csv.cells import (
    Block,
    CellParser,
    clean_text,
    link_cell,
    link_name,
    number_in,
)
from pipeline._readers.csv.columns import MAX_BYTES, MAX_ROWS, read_columns, read_lines
from pipeline._readers.csv.header import (
    SEARCHED_LINES,
    Column,
    Header,
    Layout,
    check_columns,
    find_header,
    normalise,
    quoted,
)
