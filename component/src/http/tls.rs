//! The certificate for HTTPS. It is read again when its files change, so a renewal needs no restart.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use anyhow::{Context, ensure};
use parking_lot::Mutex;
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use tokio_rustls::TlsAcceptor;

use crate::crypto;

/// When each of the two files was last written.
type Written = [Option<SystemTime>; 2];

#[derive(Debug)]
pub(crate) struct Certificate {
    chain: PathBuf,
    key: PathBuf,
    loaded: Mutex<Loaded>,
}

#[derive(Debug)]
struct Loaded {
    key: Arc<CertifiedKey>,
    written: Written,
    /// The files that were last found unusable, so that the log says it once.
    refused: Option<Written>,
}

impl Certificate {
    /// Reads two PEM files.
    pub fn load(chain: PathBuf, key: PathBuf) -> anyhow::Result<Self> {
        let loaded = Loaded { written: written(&chain, &key), key: read(&chain, &key)?, refused: None };
        Ok(Self { chain, key, loaded: Mutex::new(loaded) })
    }

    pub(super) fn acceptor(self: Arc<Self>) -> TlsAcceptor {
        let builder = ServerConfig::builder_with_provider(crypto::provider());
        let builder = builder.with_safe_default_protocol_versions().expect("ring has the default versions");
        Arc::new(builder.with_no_client_auth().with_cert_resolver(self)).into()
    }
}

impl ResolvesServerCert for Certificate {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        let now = written(&self.chain, &self.key);
        let mut loaded = self.loaded.lock();
        if loaded.written != now {
            // A renewal writes one file after the other, and in between they do not match.
            match read(&self.chain, &self.key) {
                Ok(key) => {
                    tracing::info!("using the renewed certificate in {}", self.chain.display());
                    *loaded = Loaded { key, written: now, refused: None };
                }
                Err(error) if loaded.refused.replace(now) != Some(now) => {
                    tracing::warn!("keeping the old certificate: {error:#}")
                }
                Err(_) => {}
            }
        }
        Some(loaded.key.clone())
    }
}

fn written(chain: &Path, key: &Path) -> Written {
    [chain, key].map(|path| path.metadata().and_then(|file| file.modified()).ok())
}

fn read(chain_path: &Path, key_path: &Path) -> anyhow::Result<Arc<CertifiedKey>> {
    let (chain_name, key_name) = (chain_path.display(), key_path.display());
    let chain: Vec<_> = CertificateDer::pem_file_iter(chain_path)
        .and_then(Iterator::collect)
        .with_context(|| format!("cannot read the certificate {chain_name}"))?;
    ensure!(!chain.is_empty(), "{chain_name} holds no certificate in PEM form");
    let key = PrivateKeyDer::from_pem_file(key_path).with_context(|| {
        format!("cannot read a private key in PEM form, without a passphrase, from {key_name}")
    })?;
    let pair = CertifiedKey::from_der(chain, key, &crypto::provider());
    Ok(Arc::new(
        pair.with_context(|| format!("the key {key_name} does not go with the certificate {chain_name}"))?,
    ))
}
