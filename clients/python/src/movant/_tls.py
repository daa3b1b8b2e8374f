"""TLS to a daemon, which trusts what the `movant` command trusts."""

import re
import socket
import ssl
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from ._wire import FilePath

_PEM_CERTIFICATE = re.compile(f"{ssl.PEM_HEADER}.*?{ssl.PEM_FOOTER}", re.DOTALL)


def open_tls(dial: Callable[[], socket.socket], host: str, trusted: FilePath) -> ssl.SSLSocket:
    """To a daemon whose certificate is in the file `trusted`, or is valid for `host` and issued by one that is.

    The very certificate in the file needs no issuer, name or date: the handshake proves that the daemon holds its key.
    `ssl` cannot ask for either kind in one handshake, so an issued certificate takes a second connection.
    """
    issued = ssl.create_default_context(cafile=trusted)
    # As for the command, an issuer need not be a root, nor have every extension that Python 3.13 asks for.
    issued.verify_flags = (issued.verify_flags | ssl.VERIFY_X509_PARTIAL_CHAIN) & ~ssl.VERIFY_X509_STRICT
    own = [ssl.PEM_cert_to_DER_cert(pem) for pem in _PEM_CERTIFICATE.findall(Path(trusted).read_text("latin-1"))]

    unchecked = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    unchecked.check_hostname, unchecked.verify_mode = False, ssl.CERT_NONE
    first = unchecked.wrap_socket(dial(), server_hostname=host)
    if first.getpeercert(binary_form=True) in own:
        return first
    # Nothing has been sent. Waiting for the daemon to close frees this place among its `limits.connections`.
    with first, suppress(OSError):
        first.shutdown(socket.SHUT_WR)
        while first.recv(1 << 16):
            pass
    return issued.wrap_socket(dial(), server_hostname=host)
