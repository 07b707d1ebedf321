//! Checks a password by logging in to the configured XMPP server.

use std::time::{Duration, Instant};

use ctxstore_sdk::ErrorKind;
use jid::BareJid;
use tokio::sync::Mutex;

use super::ban::Failures;
use crate::http::SignIn;
use crate::http::problem::{Code, Problem};

const TIME_LIMIT: Duration = Duration::from_secs(20);

pub(super) fn wrong() -> Problem {
    Problem::new(Code::Unauthenticated, "the account or the password is wrong")
}

/// Gives how long to wait if the attempt was not made, lest the server ban the store.
pub(super) async fn check(
    sign_in: &SignIn,
    failures: &Mutex<Failures>,
    jid: &BareJid,
    password: &str,
) -> Result<Result<(), Duration>, Problem> {
    let attempt = async {
        let mut channel = sign_in.connection.connect(jid).await?;
        let prompt = channel.prompt().await?;
        if sign_in.is_exempt || !prompt.is_ejabberd() {
            return prompt.answer(password).await.map(Ok);
        }
        // One at a time, so that our count is the server's.
        let mut failures = failures.lock().await;
        if let Err(wait) = failures.begin(jid, Instant::now()) {
            tracing::warn!(
                "a password was not checked, lest ejabberd ban this address; see --xmpp-client-exempt"
            );
            return Ok(Err(wait));
        }
        prompt.answer(password).await.inspect(|()| failures.succeeded()).map(Ok)
    };
    let cause = match tokio::time::timeout(TIME_LIMIT, attempt).await {
        Ok(Ok(outcome)) => return Ok(outcome),
        Ok(Err(error)) if error.kind() == ErrorKind::Authentication => return Err(wrong()),
        Ok(Err(error)) => error.to_string(),
        Err(_) => "it did not answer".to_owned(),
    };
    tracing::warn!("cannot check a password with the XMPP server at {}: {cause}", sign_in.server);
    Err(Problem::new(Code::Unavailable, format!("the XMPP server cannot check the password: {cause}")))
}

impl SignIn {
    /// Does all that signing in does, short of sending a password.
    pub async fn probe(&self) -> anyhow::Result<()> {
        let handshake = async {
            self.connection.connect(&self.domain.parse()?).await?.prompt().await?;
            Ok(())
        };
        tokio::time::timeout(TIME_LIMIT, handshake)
            .await
            .unwrap_or_else(|_| anyhow::bail!("it did not answer"))
    }
}
