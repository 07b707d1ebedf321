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
        let chains = WebPkiServerVerifier::builder_with_provider(roots.into(), provider());
        Ok(Some(Verifier { chains: chains.build().map_err(unusable)?, own }))
    }
}

/// Naming the provider keeps TLS working in a program that links a second one.
#[allow(deprecated, reason = "ring has no post-quantum key exchange, but tokio-xmpp is built with it too")]
fn provider() -> Arc<rustls::crypto::CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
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
