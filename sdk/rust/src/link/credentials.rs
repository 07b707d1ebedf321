//! What the `sasl` crate leaves to its caller: it neither prepares passwords nor escapes names.

use std::borrow::Cow;
use std::collections::BTreeSet;

use jid::BareJid;
use sasl::common::{ChannelBinding, Credentials};

/// tokio-xmpp prefers these to PLAIN.
const SCRAM: [&str; 2] = ["SCRAM-SHA-256", "SCRAM-SHA-1"];

fn uses_scram(mechanisms: &BTreeSet<String>) -> bool {
    SCRAM.iter().any(|name| mechanisms.contains(*name))
}

pub(super) fn can_use(mechanisms: &BTreeSet<String>) -> bool {
    uses_scram(mechanisms) || mechanisms.contains("PLAIN")
}

pub(super) fn of(account: &BareJid, password: &str, mechanisms: &BTreeSet<String>) -> Credentials {
    let name = account.node().map_or("", |name| name.as_str());
    // The default says that we could bind the channel, which a server that offers binding takes for an attack.
    let credentials = Credentials::default().with_channel_binding(ChannelBinding::None);
    if uses_scram(mechanisms) {
        credentials
            .with_username(name.replace('=', "=3D").replace(',', "=2C"))
            .with_password(prepare(password))
    } else {
        // With PLAIN the server prepares both.
        credentials.with_username(name).with_password(password)
    }
}

/// SASLprep. Servers also take characters that are newer than its tables, such as emoji.
fn prepare(password: &str) -> String {
    let whole = |text: &str| stringprep::saslprep(text).map(Cow::into_owned);
    let alone = |c: char| whole(&c.to_string()).unwrap_or_else(|_| c.to_string());
    whole(password).unwrap_or_else(|_| password.chars().map(alone).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn passwords_are_prepared_and_no_channel_binding_is_claimed() {
        assert_eq!(prepare("\u{b5}m\u{b2}\u{a0}x"), "\u{3bc}m2 x");
        assert_eq!(prepare("\u{b5}\u{1f600}"), "\u{3bc}\u{1f600}");
        let credentials = of(&"a@b".parse().unwrap(), "x", &[SCRAM[0].to_owned()].into());
        assert_eq!(credentials.channel_binding.header(), b"n,,");
    }
}
