"""A workbook's sheets as CSV, so that they are understood as any other table is."""

import csv
import io
import zipfile
from collections.abc import Iterator
from pathlib import Path

from vswatch.errors import InputError
from vswatch.formats.text import one_line

# Zip holds xlsx, xlsb and ods, and a compound file holds xls.
_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# A sheet is held in memory whole, with the empty cells between its filled ones.
LARGEST_UNPACKED_BYTES, MOST_CELLS = 128 << 20, 3_000_000


def is_workbook(head: bytes) -> bool:
    return head.startswith((_ZIP, _COMPOUND_FILE))


def read_sheets(path: Path, data: bytes) -> Iterator[tuple[str, str]]:
    """The name and text of each visible sheet that holds anything. A line has the number of its row."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        members = zipfile.ZipFile(io.BytesIO(data)).infolist() if data.startswith(_ZIP) else []
        if sum(member.file_size for member in members) > LARGEST_UNPACKED_BYTES:
            raise InputError(
                f"{path}: unpacks to more than {LARGEST_UNPACKED_BYTES >> 20} MiB; save the sheet as CSV"
            )
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for each in workbook.sheets_metadata:
            if each.typ == SheetTypeEnum.WorkSheet and each.visible == SheetVisibleEnum.Visible:
                sheet = workbook.get_sheet_by_name(each.name, load_merged_cells=False)
                if sheet.height * sheet.width > MOST_CELLS:
                    raise InputError(
                        f"{path}, sheet {each.name}: spans over {MOST_CELLS:,} cells; save it as CSV"
                    )
                if sheet.start:
                    out = io.StringIO()
                    out.write("\n" * sheet.start[0])
                    rows = sheet.to_python(preserve_errors=True)
                    csv.writer(out, lineterminator="\n").writerows(map(_text, row) for row in rows)
                    yield each.name, out.getvalue()
    except (CalamineError, zipfile.BadZipFile, NotImplementedError) as error:
        raise InputError(
            f"{path}: is no workbook that can be read ({error}); save the sheet as CSV"
        ) from None


def _text(cell: object) -> str:
    """A number has the 15 digits that a spreadsheet shows, and an error such as #REF! has its `value`."""
    return f"{cell:.15g}" if isinstance(cell, float) else one_line(str(getattr(cell, "value", cell)))
