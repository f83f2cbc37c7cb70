"""Text as HTML, for the report and for notebooks. Every text is escaped here."""

from collections.abc import Iterable, Sequence
from html import escape

# A notebook typesets what stands between dollar signs, unless it is inside these classes.
_NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"


def html_table(
    rows: Iterable[Sequence[str]],
    *,
    header: Sequence[str] = (),
    labelled: bool = True,
    element_id: str = "",
) -> str:
    """A table with one row for each sequence of texts.

    Parameters:
        header: The names of the columns, if they have any.
        labelled: True for lines such as ("Cost", "10 rounds"): the first cell is a heading, and
            the cells are aligned left. False for a table of figures, which is left unstyled.
        element_id: The table's ID, by which a page's script can find it.

    >>> table = html_table([("a<b", "1")], labelled=False)
    >>> table[table.index("<tbody>"):]
    '<tbody><tr><td>a&lt;b</td><td>1</td></tr></tbody></table>'
    """
    style = ' style="text-align: left"' if labelled else ""

    def table_row(texts: Sequence[str], headings: int) -> str:
        """The first `headings` cells are headings."""
        cells = ""
        for column, text in enumerate(texts):
            tag = "th" if column < headings else "td"
            cells += f"<{tag}{style}>{escape(text)}</{tag}>"
        return f"<tr>{cells}</tr>"

    head = f"<thead>{table_row(header, len(header))}</thead>" if header else ""
    body = "\n".join(table_row(row, 1 if labelled else 0) for row in rows)
    identity = f' id="{escape(element_id)}"' if element_id else ""
    return f'<table{identity} class="lines {_NO_MATHEMATICS}">{head}<tbody>{body}</tbody></table>'


def html_paragraph(text: str, *, bold: bool = False) -> str:
    """A paragraph that shows `text` as it is, in a notebook too."""
    content = f"<b>{escape(text)}</b>" if bold else escape(text)
    return f'<p class="{_NO_MATHEMATICS}">{content}</p>'
