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

/// Which server a password may go to.
#[derive(Clone, Debug)]
pub enum Trust {
    /// One whose certificate the system trusts.
    System,
    /// One whose certificate is, or is signed by, one in this PEM text.
    Only(Vec<u8>),
    /// One that holds a certificate in this PEM text, whatever its names and dates.
    Pinned(Vec<u8>),
    /// Any, over TLS if it asks for that. Only for a server on loopback.
    Any,
    /// Any, without TLS.
    Plaintext,
}

impl Trust {
    /// Fails if the certificates are unusable.
    pub fn check(&self) -> Result<()> {
        self.verifier().map(drop)
    }

    /// `None` for plaintext.
    pub(crate) fn connector(&self) -> Result<Option<TlsConnector>> {
        let Some(verifier) = self.verifier()? else { return Ok(None) };
        let config = ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .map_err(unusable)?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier))
            .with_no_client_auth();
        Ok(Some(Arc::new(config).into()))
    }

    fn verifier(&self) -> Result<Option<Verifier>> {
        let mut roots = RootCertStore::empty();
        let own = match self {
            Self::Plaintext => return Ok(None),
            Self::Any => return Ok(Some(Verifier { rule: Rule::Any, own: Vec::new() })),
            Self::Pinned(pem) => return Ok(Some(Verifier { rule: Rule::Pinned, own: read_pem(pem)? })),
            Self::System => {
                let own = rustls_native_certs::load_native_certs().certs;
                roots.add_parsable_certificates(own.iter().cloned());
                own
            }
            Self::Only(pem) => {
                let own = read_pem(pem)?;
                own.iter().try_for_each(|certificate| roots.add(certificate.clone())).map_err(unusable)?;
                own
            }
        };
        if roots.is_empty() {
            return Err(unusable("the system has none; install ca-certificates, or trust your own"));
        }
        let chains = WebPkiServerVerifier::builder_with_provider(roots.into(), provider());
        Ok(Some(Verifier { rule: Rule::Chains(chains.build().map_err(unusable)?), own }))
    }
}

fn read_pem(pem: &[u8]) -> Result<Vec<CertificateDer<'static>>> {
    let pem = pem.strip_prefix(b"\xef\xbb\xbf").unwrap_or(pem);
    let certificates: Vec<_> =
        CertificateDer::pem_slice_iter(pem).collect::<Result<_, _>>().map_err(unusable)?;
    if certificates.is_empty() {
        return Err(unusable("there is no PEM block that starts with -----BEGIN CERTIFICATE-----"));
    }
    Ok(certificates)
}

/// Naming the provider keeps TLS working in a program that links a second one.
#[allow(deprecated, reason = "ring has no post-quantum key exchange, but tokio-xmpp is built with it too")]
fn provider() -> Arc<rustls::crypto::CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

fn unusable(reason: impl std::fmt::Display) -> crate::Error {
    ErrorKind::Tls.because(format!("cannot use the certificates to trust: {reason}"))
}

#[derive(Debug)]
struct Verifier {
    rule: Rule,
    own: Vec<CertificateDer<'static>>,
}

#[derive(Debug)]
enum Rule {
    /// The usual checks, which also let a server present the very certificate that the user trusts.
    Chains(Arc<WebPkiServerVerifier>),
    Pinned,
    Any,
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
        let is_own = || self.own.iter().any(|own| own == certificate);
        let chains = match &self.rule {
            Rule::Chains(chains) => chains,
            Rule::Pinned if !is_own() => {
                return Err(rustls::Error::General("its certificate is not the pinned one".to_owned()));
            }
            Rule::Pinned | Rule::Any => return Ok(ServerCertVerified::assertion()),
        };
        match chains.verify_server_cert(certificate, intermediates, name, ocsp, now) {
            // OpenSSL marks a self-signed certificate as an authority, which webpki refuses from a server.
            // It has checked the dates by then.
            Err(rustls::Error::InvalidCertificate(CertificateError::Other(_))) if is_own() => {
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
        rustls::crypto::verify_tls12_signature(
            message,
            certificate,
            signature,
            &provider().signature_verification_algorithms,
        )
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        rustls::crypto::verify_tls13_signature(
            message,
            certificate,
            signature,
            &provider().signature_verification_algorithms,
        )
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        provider().signature_verification_algorithms.supported_schemes()
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    /// For `localhost`, as `openssl req -x509` makes it, and valid for 30 days around `VALID`.
    const SELF_SIGNED: &str = "\
-----BEGIN CERTIFICATE-----
MIIBkjCCATmgAwIBAgIUD/IFR8WHhnCzeSkUZ7F/nqAYqQ0wCgYIKoZIzj0EAwIw
FDESMBAGA1UEAwwJbG9jYWxob3N0MB4XDTI2MTIyMDAyNTcyNVoXDTI3MDExOTAy
NTcyNVowFDESMBAGA1UEAwwJbG9jYWxob3N0MFkwEwYHKoZIzj0CAQYIKoZIzj0D
AQcDQgAEYrfMUl7iZ5f+MXttC8NqmnwlinWVZr4i0s2zjc24k8uvaQchnG66DIbY
w7CQL/l0aklGDgNXStxAe9/YVYJA8qNpMGcwHQYDVR0OBBYEFOEXrmmWcW0MCfx6
ri/7qYdJmmQeMB8GA1UdIwQYMBaAFOEXrmmWcW0MCfx6ri/7qYdJmmQeMA8GA1Ud
EwEB/wQFMAMBAf8wFAYDVR0RBA0wC4IJbG9jYWxob3N0MAoGCCqGSM49BAMCA0cA
MEQCIBi0L/Oti0aIjbELAmAjXt9mHP5pRbHSs5BdRjQRdYnnAiB/K9bbZFgQkFjb
YNbIMZpbFxEd2R/Z0Z/0oAdYa59Urw==
-----END CERTIFICATE-----
";
    const VALID: u64 = 1_799_031_000;

    #[test]
    fn a_trusted_self_signed_certificate_still_needs_its_name_and_dates() {
        let as_saved_on_windows = format!("\u{feff}{}", SELF_SIGNED.replace('\n', "\r\n"));
        let verifier = Trust::Only(as_saved_on_windows.into()).verifier().unwrap().unwrap();
        let passes = |name: &str, seconds| {
            let now = UnixTime::since_unix_epoch(Duration::from_secs(seconds));
            verifier.verify_server_cert(&verifier.own[0], &[], &name.try_into().unwrap(), &[], now).is_ok()
        };
        assert!(passes("localhost", VALID) && !passes("example.org", VALID));
        assert!(!passes("localhost", VALID + 10_000_000) && !passes("localhost", VALID - 10_000_000));
    }

    #[test]
    fn a_file_without_certificates_is_an_error() {
        assert!(Trust::Only(b"0\x82".into()).verifier().unwrap_err().to_string().contains("PEM"));
    }
}
