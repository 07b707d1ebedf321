//! The settings of the MQTT link.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, anyhow, bail, ensure};
use clap::Args;
use rustls::ClientConfig;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use ureq::http::Uri;

use super::file::ConfigFile;
use super::{first, read_secret, secret};
use crate::{crypto, mqtt};

#[derive(Args)]
#[command(next_help_heading = "MQTT")]
pub(super) struct MqttFlags {
    /// The broker to attach to: mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS
    #[arg(long, env = "CTXSTORE_MQTT", value_name = "URL", hide_env_values = true)]
    mqtt: Option<String>,
    /// The store's user name at the broker
    #[arg(long, env = "CTXSTORE_MQTT_USER", value_name = "NAME")]
    mqtt_user: Option<String>,
    /// A file with its password, in place of CTXSTORE_MQTT_PASSWORD [env: CTXSTORE_MQTT_PASSWORD_FILE]
    #[arg(long, value_name = "FILE")]
    mqtt_password_file: Option<PathBuf>,
    /// The certificate, as PEM, of the authority that signed the broker's [default: the system's]
    #[arg(long, env = "CTXSTORE_MQTT_CA", value_name = "FILE")]
    mqtt_ca: Option<PathBuf>,
}

impl MqttFlags {
    pub fn link(&self, file: &ConfigFile) -> anyhow::Result<Option<mqtt::Settings>> {
        // No message here quotes the URL, which may hold a password.
        const FORM: &str = "--mqtt must be mqtt://HOST:PORT or mqtts://HOST:PORT";
        let Some(url) = first(&self.mqtt, &file.mqtt.url) else { return Ok(None) };
        let uri =
            url.parse::<Uri>().ok().filter(|uri| uri.path() == "/" && uri.query().is_none()).context(FORM)?;
        let authority = uri.authority().filter(|authority| !authority.host().is_empty()).context(FORM)?;
        let (user, address) = authority.as_str().rsplit_once('@').unwrap_or(("", authority.as_str()));
        ensure!(
            !user.contains(':'),
            "--mqtt takes no password; set CTXSTORE_MQTT_PASSWORD, or give --mqtt-password-file"
        );
        ensure!(authority.port().is_some() || address == authority.host(), FORM);

        let authorities = self.mqtt_ca.clone().or_else(|| Some(file.folder.join(file.mqtt.ca.as_ref()?)));
        let (tls, usual_port) = match uri.scheme_str() {
            Some("mqtts") => (Some(tls_config(authorities.as_deref())?), 8883),
            Some("mqtt") if authorities.is_some() => {
                bail!("--mqtt-ca needs an address that begins with mqtts://")
            }
            Some("mqtt") => (None, 1883),
            _ => bail!(FORM),
        };
        let user_in_url = (!user.is_empty())
            .then(|| percent_encoding::percent_decode_str(user).decode_utf8_lossy().into_owned());
        let user = first(&self.mqtt_user, &user_in_url).or_else(|| file.mqtt.user.clone());
        let password = self.password(file)?;
        ensure!(
            user.is_some() || password.is_none(),
            "the MQTT password needs a user name: give --mqtt-user"
        );
        let port = authority.port_u16().unwrap_or(usual_port);
        Ok(Some(mqtt::Settings { host: authority.host().to_owned(), port, tls, user, password }))
    }

    fn password(&self, file: &ConfigFile) -> anyhow::Result<Option<String>> {
        let given = secret(self.mqtt_password_file.as_deref(), "CTXSTORE_MQTT_PASSWORD")?;
        match (given, &file.mqtt.password, &file.mqtt.password_file) {
            (None, Some(_), Some(_)) => bail!("[mqtt] has both password and password_file; keep one"),
            (None, None, Some(path)) => read_secret(&file.folder.join(path)).map(Some),
            (given, in_file, _) => Ok(given.or_else(|| in_file.clone())),
        }
    }
}

fn tls_config(authorities: Option<&Path>) -> anyhow::Result<Arc<ClientConfig>> {
    let certificates: Vec<_> = match authorities {
        Some(path) => CertificateDer::pem_file_iter(path)
            .and_then(Iterator::collect)
            .with_context(|| format!("--mqtt-ca: cannot read {}", path.display()))?,
        None => crypto::system_authorities(),
    };
    crypto::client_config(certificates).map_err(|flaw| anyhow!("{flaw}; give one as PEM with --mqtt-ca"))
}
