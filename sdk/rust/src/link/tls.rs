//! Which certificates to trust.

use std::sync::Arc;

use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use tokio_rustls::rustls::client::{WebPkiServerVerifier, verify_server_name};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use tokio_rustls::rustls::server::ParsedCertificate;
use tokio_rustls::rustls::{
    self, CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme,
};

use crate::{ErrorKind, Result};

#[derive(Clone)]
pub(crate) enum Trust {
    System,
    /// The certificates in this PEM text.
    Only(Vec<u8>),
    Plaintext,
}

impl Trust {
    /// `None` for plaintext.
    pub fn connector(&self) -> Result<Option<TlsConnector>> {
        let mut roots = RootCertStore::empty();
        let mut own = Vec::new();
        match self {
            Self::Plaintext => return Ok(None),
            Self::System => {
                _ = roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs)
            }
            Self::Only(pem) => {
                let pem = pem.strip_prefix(b"\xef\xbb\xbf").unwrap_or(pem);
                for certificate in CertificateDer::pem_slice_iter(pem) {
                    let certificate = certificate.map_err(unusable)?;
                    roots.add(certificate.clone()).map_err(unusable)?;
                    own.push(certificate);
                }
            }
        }
        if roots.is_empty() {
            return Err(unusable(match self {
                Self::System => "the system has none; install ca-certificates, or trust your own",
                _ => "there is no PEM block that starts with -----BEGIN CERTIFICATE-----",
            }));
        }
        // Naming the provider keeps this working in a program that links a second one.
        #[allow(
            deprecated,
            reason = "ring has no post-quantum key exchange, but it is the workspace's one provider"
        )]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let chains = WebPkiServerVerifier::builder_with_provider(roots.into(), provider.clone());
        let verifier = Verifier { chains: chains.build().map_err(unusable)?, own };
        let config = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .map_err(unusable)?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier))
            .with_no_client_auth();
        Ok(Some(Arc::new(config).into()))
    }
}

fn unusable(reason: impl std::fmt::Display) -> crate::Error {
    ErrorKind::Tls.because(format!("cannot use the certificates to trust: {reason}"))
}

/// The usual checks, which also let a server present the very certificate that the user trusts.
#[derive(Debug)]
struct Verifier {
    chains: Arc<WebPkiServerVerifier>,
    own: Vec<CertificateDer<'static>>,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        match self.chains.verify_server_cert(certificate, intermediates, name, ocsp, now) {
            // OpenSSL marks a self-signed certificate as an authority, which webpki refuses from a server.
            // It has checked the dates by then.
            Err(rustls::Error::InvalidCertificate(CertificateError::Other(_)))
                if self.own.iter().any(|own| own == certificate) =>
            {
                verify_server_name(&ParsedCertificate::try_from(certificate)?, name)?;
                Ok(ServerCertVerified::assertion())
            }
            verdict => verdict,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.chains.verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.chains.verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.chains.supported_verify_schemes()
    }
}
