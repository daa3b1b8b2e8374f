//! Who may connect: the token and TLS.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, bail, ensure};
use message::text::decode;
use subtle::ConstantTimeEq;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::crypto::{CryptoProvider, ring};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{Error, ServerConfig};

use crate::config::Config;

const TOKEN_BYTES: std::ops::RangeInclusive<usize> = 8..=512;

/// Has no `Debug`, so that the token cannot find its way into a log.
pub struct Gate {
    token: Option<String>,
    pub tls: Option<TlsAcceptor>,
}

impl Gate {
    pub fn new(config: &Config) -> anyhow::Result<Gate> {
        let access = &config.access;
        let token_file = access.token_file.clone().or_else(|| credential("token"));
        let token = token_file.map(|path| read_token(&path).context("access.token_file")).transpose()?;
        if token.is_none() && !config.listen.ip().to_canonical().is_loopback() && !access.allow_unauthenticated {
            bail!(
                "listen is {}, where other machines could move the slides: set access.token_file, or waive the \
                 token with access.allow_unauthenticated = true",
                config.listen
            );
        }
        let tls = match (&access.tls_certificate_file, access.tls_key_file.clone().or_else(|| credential("tls-key"))) {
            (Some(certificate), Some(key)) => Some(acceptor(certificate, &key)?),
            (None, None) => None,
            _ => bail!("access.tls_certificate_file and access.tls_key_file go together: give both or neither"),
        };
        Ok(Gate { token, tls })
    }

    pub fn needs_token(&self) -> bool {
        self.token.is_some()
    }

    pub fn admits(&self, offered: &str) -> bool {
        // Padded, so that the time taken does not give away the length either.
        let padded = |text: &str| {
            let mut bytes = text.as_bytes().to_vec();
            bytes.resize(*TOKEN_BYTES.end(), 0);
            bytes
        };
        self.token.as_ref().is_none_or(|token| {
            (padded(token).ct_eq(&padded(offered)) & (token.len() as u64).ct_eq(&(offered.len() as u64))).into()
        })
    }
}

/// The file that systemd's `LoadCredential=` has put in place under `name`.
fn credential(name: &str) -> Option<PathBuf> {
    Some(Path::new(&std::env::var_os("CREDENTIALS_DIRECTORY")?).join(name)).filter(|path| path.exists())
}

pub fn read_token(path: &Path) -> anyhow::Result<String> {
    let bytes = std::fs::read(path).with_context(|| format!("cannot read the token in {}", path.display()))?;
    let token = decode(&bytes).trim().to_owned();
    ensure!(
        TOKEN_BYTES.contains(&token.len()) && !token.contains('\u{fffd}'),
        "the token in {} must be text of {} to {} bytes: make one with `openssl rand -hex 32`",
        path.display(),
        TOKEN_BYTES.start(),
        TOKEN_BYTES.end()
    );
    Ok(token)
}

#[allow(deprecated, reason = "ring lacks only post-quantum key exchange, and builds much faster")]
pub fn tls_provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}

fn acceptor(certificate: &Path, key: &Path) -> anyhow::Result<TlsAcceptor> {
    let chain = CertificateDer::pem_file_iter(certificate)
        .and_then(Iterator::collect)
        .with_context(|| format!("access.tls_certificate_file: cannot read PEM from {}", certificate.display()))?;
    let key = PrivateKeyDer::from_pem_file(key)
        .with_context(|| format!("access.tls_key_file: cannot read a PEM private key from {}", key.display()))?;
    let config = ServerConfig::builder_with_provider(tls_provider())
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, key)
        .map_err(|error| {
            let complaint = complaint(&error);
            anyhow::Error::new(error).context(complaint)
        })?;
    Ok(TlsAcceptor::from(Arc::new(config)))
}

/// Which of the two files is at fault, and why.
fn complaint(error: &Error) -> &'static str {
    match error {
        // rustls has no variant for this cause, and passes on that of its parser.
        Error::InvalidCertificate(cause) if format!("{cause:?}").contains("UnsupportedCertVersion") => {
            "access.tls_certificate_file is an X.509 version 1 certificate, and TLS here needs version 3: issue it \
             again with a subjectAltName, which `openssl x509 -req` takes from -extfile"
        }
        Error::InvalidCertificate(_) | Error::NoCertificatesPresented => {
            "access.tls_certificate_file does not begin with a usable certificate: put the daemon's own first, in PEM"
        }
        Error::InconsistentKeys(_) => {
            "access.tls_certificate_file and access.tls_key_file are not a certificate and its key"
        }
        _ => {
            "access.tls_key_file holds a key that cannot be used: use P-256, P-384, Ed25519, or RSA of 2048 to 4096 bits"
        }
    }
}
