"""What a person's comment may hold. It is never rewritten, and is shown in terminals, tables, pages and notices."""

from vswatch.errors import InputError
from vswatch.formats.text import one_line

LONGEST_COMMENT = 10_000


def clean_comment(comment: str) -> str:
    """One line of text. Bytes of a legacy code page are refused, since their letters cannot be known."""
    if len(comment) > LONGEST_COMMENT:
        raise InputError(f"the comment has {len(comment)} characters; shorten it to {LONGEST_COMMENT}")
    try:
        comment.encode()
    except UnicodeEncodeError as error:
        raise InputError(
            f"character {error.start + 1} of the comment is not UTF-8; set the terminal to UTF-8, and type it again"
        ) from None
    return one_line(comment).strip()
