//! How to reach an XMPP server as one of its accounts.

use std::path::Path;

use anyhow::Context;
use ctxstore_sdk::account::{Server, Trust, host_and_port};

/// `certificate` is a file to pin.
pub(in crate::cli) fn client_port(
    address: Option<&str>,
    certificate: Option<&Path>,
) -> anyhow::Result<Server> {
    let read = |path: &Path| {
        let pem = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
        Trust::Pinned(pem.clone()).check().with_context(|| path.display().to_string())?;
        anyhow::Ok(pem)
    };
    Ok(Server {
        address: address.map(host_and_port).transpose()?,
        pinned: certificate.map(read).transpose()?,
    })
}
