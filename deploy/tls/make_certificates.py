"""Makes the certificates of one Dask cluster: scheduler.yaml, worker.yaml and client.yaml.

Each file is a Dask configuration that holds one role's key. Use it with DASK_CONFIG=FILE.
The authority's key is thrown away, so nobody can add a member. Needs the cluster extra.
"""

import argparse
import datetime
import json
import os
import sys
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

ROLES = ("scheduler", "worker", "client")
AUTHORITY = "mcdist cluster authority"


def new_key() -> rsa.RSAPrivateKey:
    return rsa.generate_private_key(public_exponent=65537, key_size=3072)


def certificate(name: str, key: rsa.RSAPrivateKey, authority_key: rsa.RSAPrivateKey, days: int) -> str:
    def named(text: str) -> x509.Name:
        return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, text)])

    now, is_authority = datetime.datetime.now(datetime.UTC), key is authority_key
    unused = ("content_commitment", "data_encipherment", "key_agreement", "crl_sign", "encipher_only", "decipher_only")
    usage = x509.KeyUsage(
        digital_signature=True, key_encipherment=True, key_cert_sign=is_authority, **dict.fromkeys(unused, False)
    )
    signed = (
        x509.CertificateBuilder(named(AUTHORITY), named(name), key.public_key(), x509.random_serial_number())
        .not_valid_before(now - datetime.timedelta(hours=1))
        .not_valid_after(now + datetime.timedelta(days=days))
        .add_extension(x509.BasicConstraints(ca=is_authority, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(authority_key.public_key()), critical=False)
        .sign(authority_key, hashes.SHA256())
    )
    return signed.public_bytes(serialization.Encoding.PEM).decode()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="a folder that does not exist yet")
    parser.add_argument("--days", type=int, default=365, help="how long the certificates last")
    options = parser.parse_args()
    try:
        options.folder.mkdir(mode=0o700, parents=True)
    except OSError as error:
        sys.exit(f"Cannot create {options.folder}: {error.strerror}. Give a new folder.")
    authority_key = new_key()
    authority = certificate(AUTHORITY, authority_key, authority_key, options.days)
    for role in ROLES:
        key = new_key()
        secret = key.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
        own = {"cert": certificate(role, key, authority_key, options.days), "key": secret.decode()}
        # Certificates alone would still let a scheduler listen in plain text.
        comm = {"require-encryption": True, "default-scheme": "tls", "tls": {"ca-file": authority, role: own}}
        path = options.folder / f"{role}.yaml"
        with open(path, "x", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            json.dump({"distributed": {"comm": comm}}, file, indent=1)
        print(path)


if __name__ == "__main__":
    main()
