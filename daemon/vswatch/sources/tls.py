"""TLS for clients. Nothing turns verification off."""

import ssl

from vswatch.config.sources import TlsSettings
from vswatch.errors import InputError


def client_context(settings: TlsSettings | None) -> ssl.SSLContext | None:
    if settings is None:
        return None
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise InputError(
            f"{settings.ca_file}: cannot be read as certificates ({error.strerror}); give a PEM file"
        ) from error
    if settings.cert_file:
        try:
            # An empty password makes an encrypted key fail, where OpenSSL would wait at a prompt.
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
        except OSError as error:
            raise InputError(
                f"{settings.cert_file}: cannot be used with its key ({error.strerror}); "
                "give PEM files that belong together, with the key unencrypted"
            ) from error
    return context
