"""Write the least that is an xlsx workbook (ECMA-376, part 1)."""

import io
import zipfile
from xml.sax.saxutils import escape

_OFFICE = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


def workbook(**sheets):
    def cell(value, place):
        if isinstance(value, str):
            return f'<c r="{place}" t="inlineStr"><is><t>{escape(value)}</t></is></c>'
        return f'<c r="{place}"><v>{value!r}</v></c>'

    def link(name, kind, target):
        return f'<Relationship Id="{name}" Type="{_OFFICE}/{kind}" Target="{target}"/>'

    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as file:
        listed = "".join(
            f'<sheet name="{name}" sheetId="{n}" r:id="{name}"/>' for n, name in enumerate(sheets, 1)
        )
        links = "".join(link(name, "worksheet", f"worksheets/{name}.xml") for name in sheets)
        book = link("book", "officeDocument", "xl/workbook.xml")
        file.writestr("_rels/.rels", f"<Relationships>{book}</Relationships>")
        file.writestr(
            "xl/workbook.xml", f'<workbook xmlns:r="{_OFFICE}"><sheets>{listed}</sheets></workbook>'
        )
        file.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{links}</Relationships>")
        for name, rows in sheets.items():
            data = "".join(
                f'<row r="{n}">{"".join(cell(value, f"{chr(65 + at)}{n}") for at, value in enumerate(row))}</row>'
                for n, row in enumerate(rows, 1)
            )
            file.writestr(
                f"xl/worksheets/{name}.xml", f"<worksheet><sheetData>{data}</sheetData></worksheet>"
            )
    return out.getvalue()
