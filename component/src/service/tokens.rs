//! Bearer tokens. Only their hashes are stored.

use std::sync::Arc;
use std::time::Duration;

use ctxstore_schema::{NewToken, Time, TokenInfo};
use jid::BareJid;

use super::access::revoked;
use super::tx::Tx;
use super::{Actor, ErrorKind, Pending, Result, Service, random_name};
use crate::model::{Account, Key, Record, Token, TokenPurpose};

const MAX_TOKENS_PER_ACCOUNT: usize = 20_000;
const MAX_LABEL_BYTES: usize = 255;
const SIGN_IN_LINK_LIFE: Duration = Duration::from_secs(15 * 60);
pub(crate) const SESSION_LIFE: Duration = Duration::from_secs(30 * 24 * 3600);

/// A new token with its secret, which is shown this once.
#[derive(Clone)]
pub(crate) struct IssuedToken {
    pub secret: String,
    pub token: Arc<Token>,
}

/// Makes a token without storing it. A link or a session gets a label and an end if it has none.
pub(crate) fn issue_token(jid: BareJid, mut request: NewToken, purpose: TokenPurpose) -> Result<IssuedToken> {
    let now = Time::now();
    if request
        .label
        .as_ref()
        .is_some_and(|label| label.len() > MAX_LABEL_BYTES || label.chars().any(char::is_control))
    {
        return Err(
            ErrorKind::Invalid.because(format!("a label is one line of at most {MAX_LABEL_BYTES} bytes"))
        );
    }
    if let Some(end) = request.expires.filter(|&end| end <= now) {
        return Err(ErrorKind::Invalid.because(format!("the token's end, {end}, has passed")));
    }
    let defaults = match purpose {
        TokenPurpose::Api => None,
        TokenPurpose::SignInLink => Some(("sign-in link", SIGN_IN_LINK_LIFE)),
        TokenPurpose::Session => Some(("browser session", SESSION_LIFE)),
    };
    if let Some((label, life)) = defaults {
        request.label.get_or_insert_with(|| label.to_owned());
        request.expires.get_or_insert(now.plus(life));
    }
    let secret = format!("ctx_{}", random_name(52));
    let info = TokenInfo::new(random_name(10), jid, request, now);
    Ok(IssuedToken { token: Arc::new(Token { hash: Token::hash_of(&secret), purpose, info }), secret })
}

impl Service {
    /// The actor that a secret stands for.
    pub async fn authenticate(&self, secret: &str) -> Result<Actor> {
        let hash = Token::hash_of(secret);
        let known = self.0.state.load().catalog.tokens.get(&hash).cloned();
        let token = match known {
            Some(token) => Some(token),
            // The command line or another instance may have made it a moment ago.
            None => self.fresh_view().await?.catalog.tokens.get(&hash).cloned(),
        };
        let valid = token
            .filter(|token| token.purpose != TokenPurpose::SignInLink && !token.has_expired(Time::now()));
        valid.map(Actor::with_token).ok_or_else(revoked)
    }

    pub fn create_token(
        &self,
        actor: &Actor,
        request: NewToken,
        purpose: TokenPurpose,
    ) -> Pending<IssuedToken> {
        let who = actor.clone();
        self.edit(&actor.account, move |tx| {
            tx.access().check_unlimited(&who, "create tokens")?;
            let jid = request.jid.clone().unwrap_or_else(|| who.jid().clone());
            if jid != *who.jid() && !tx.access().is_admin(&who.account) {
                return Err(
                    ErrorKind::Forbidden.because("only an admin may create a token for another account")
                );
            }
            if !tx.access().is_local(&who.account)
                && tx.state.catalog.affiliated_nodes(&who.account).next().is_none()
            {
                return Err(ErrorKind::Forbidden
                    .because("an account of another domain needs an affiliation to get a token"));
            }
            store_token(tx, issue_token(jid, request.clone(), purpose)?)
        })
    }

    /// Exchanges the code of a sign-in link, once, for a session.
    pub fn redeem_link(&self, code: &str) -> Pending<IssuedToken> {
        let hash = Token::hash_of(code);
        self.edit(&Account::default(), move |tx| {
            let link = tx.state.catalog.tokens.get(&hash).cloned();
            let link =
                link.filter(|link| link.purpose == TokenPurpose::SignInLink && !link.has_expired(tx.now));
            let link = link.ok_or_else(|| {
                ErrorKind::Unauthenticated.because("the sign-in link has been used or has expired")
            })?;
            tx.remove(Key::Token(hash.clone()));
            let mut session = NewToken::default();
            session.subtree = link.info.subtree.clone();
            session.access = link.info.access;
            store_token(tx, issue_token(link.info.jid.clone(), session, TokenPurpose::Session)?)
        })
    }

    /// The actor's tokens, or for an admin everyone's, oldest first.
    pub async fn tokens(&self, actor: &Actor) -> Result<Vec<TokenInfo>> {
        let state = self.fresh_view().await?;
        let access = self.access(&state.catalog);
        access.check_unlimited(actor, "list tokens")?;
        let is_admin = access.is_admin(&actor.account);
        let now = Time::now();
        let own = state.catalog.tokens.values().filter(|token| is_admin || token.info.jid == *actor.jid());
        let mut tokens: Vec<_> =
            own.filter(|token| !token.has_expired(now)).map(|token| token.info.clone()).collect();
        tokens.sort_by_key(|token| token.created);
        Ok(tokens)
    }

    /// Revokes a token and so ends its streams. Any token may revoke itself.
    pub fn revoke_token(&self, actor: &Actor, id: String) -> Pending<()> {
        let who = actor.clone();
        self.edit(&actor.account, move |tx| {
            if who.token.as_ref().is_none_or(|own| own.info.id != id) {
                tx.access().check_unlimited(&who, "revoke other tokens")?;
            }
            let may_revoke =
                |token: &Token| token.info.jid == *who.jid() || tx.access().is_admin(&who.account);
            let token =
                tx.state.catalog.tokens.values().find(|token| token.info.id == id && may_revoke(token));
            let hash = token
                .ok_or_else(|| ErrorKind::NotFound.because("you have no token with this id"))?
                .hash
                .clone();
            tx.remove(Key::Token(hash));
            Ok(())
        })
    }
}

fn store_token(tx: &mut Tx<'_>, issued: IssuedToken) -> Result<IssuedToken> {
    let tokens = &tx.state.catalog.tokens;
    let own = tokens.values().filter(|token| token.info.jid == issued.token.info.jid);
    if tokens.len() >= MAX_TOKENS_PER_ACCOUNT && own.count() >= MAX_TOKENS_PER_ACCOUNT {
        return Err(ErrorKind::QuotaExceeded
            .because(format!("an account may have at most {MAX_TOKENS_PER_ACCOUNT} tokens")));
    }
    tx.put(Record::Token(issued.token.clone()));
    Ok(issued)
}
