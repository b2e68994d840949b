"""What aiohttp may say in the log. Its errors quote the request, and a request can hold a token."""

import logging
import traceback

from aiohttp.http import HttpProcessingError


def _without_the_request(record: logging.LogRecord) -> bool:
    """Keep an error's kind and where it arose, and drop its text."""
    if record.exc_info and (error := record.exc_info[1]):
        message = f"{record.getMessage()}: {type(error).__name__}"
        if isinstance(error, HttpProcessingError):
            record.levelno, record.levelname = logging.WARNING, "WARNING"
            message += "; it is not valid HTTP, as when a token ends in a carriage return"
        else:
            message += "\n" + "".join(traceback.format_tb(error.__traceback__)).rstrip()
        record.msg, record.args, record.exc_info = message, (), None
    return True


http_log = logging.getLogger(__name__)
http_log.addFilter(_without_the_request)
