//! Bearer tokens. Only their hashes are stored.
//!
//! A token that was made with another names it in `made_by`. It expires no later, and is revoked with it.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use ctxstore_schema::{NewToken, Time, TokenInfo};
use jid::BareJid;

use super::access::revoked;
use super::tx::Tx;
use super::{
    Actor, Audited, ErrorKind, Pending, Result, Service, devices, nearest_collection, random_name, shares,
};
use crate::model::{Account, Catalog, Key, Record, Step, Token, TokenPurpose};
use crate::store::{Store, Write};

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

impl IssuedToken {
    pub(super) fn added_by(mut self, actor: &Actor) -> Self {
        Arc::make_mut(&mut self.token).added_by = Some(actor.account.clone());
        self
    }
}

/// Makes a token without storing it. A link or a session gets a label and an end if it has none.
pub(super) fn issue_token(
    jid: BareJid,
    mut request: NewToken,
    purpose: TokenPurpose,
    maker: Option<&Token>,
) -> Result<IssuedToken> {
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
    // A device may have little room for a URL.
    let length = if devices::is_device(&jid) { 26 } else { 52 };
    let secret = format!("{}{}", Token::PREFIX, random_name(length));
    let mut info = TokenInfo::new(random_name(10), jid, request, now);
    if let Some(maker) = maker {
        info.made_by = Some(maker.info.id.clone());
        info.expires = info.expires.into_iter().chain(maker.info.expires).min();
    }
    Ok(IssuedToken {
        token: Arc::new(Token { hash: Token::hash_of(&secret), purpose, info, added_by: None }),
        secret,
    })
}

impl Service {
    /// The actor that a secret stands for.
    pub async fn authenticate(&self, secret: &str) -> Result<Actor> {
        let hash = Token::hash_of(secret);
        let working = |catalog: &Catalog| {
            catalog.tokens.get(&hash).filter(|token| !shares::is_dead_link(catalog, token)).cloned()
        };
        let known = working(&self.0.state.load().catalog);
        let token = match known {
            Some(token) => Some(token),
            // The command line or another instance may have made it a moment ago.
            None => working(&self.fresh_view().await?.catalog),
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
        self.edit(&actor.account, move |tx| create(tx, &who, request.clone(), purpose))
    }

    /// Makes a token as the operator, who needs no right.
    pub fn create_token_as_operator(
        &self,
        jid: BareJid,
        request: NewToken,
        purpose: TokenPurpose,
    ) -> Pending<IssuedToken> {
        self.edit(&Account::default(), move |tx| {
            store_token(tx, None, issue_token(jid.clone(), request.clone(), purpose, None)?)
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
            let mut request = NewToken::default();
            request.subtree = link.info.subtree.clone();
            request.access = link.info.access;
            request.admin = link.info.admin;
            let maker = maker_of(&tx.state.catalog, &link);
            let session = issue_token(link.info.jid.clone(), request, TokenPurpose::Session, maker)?;
            store_token(tx, Some(&Actor::with_token(link)), session)
        })
    }

    /// The actor's tokens, or for an admin everyone's, oldest first.
    pub async fn tokens(&self, actor: &Actor) -> Result<Vec<TokenInfo>> {
        let state = self.fresh_view().await?;
        let access = self.access(&state.catalog);
        access.check_unlimited(actor, "list tokens")?;
        let is_admin = access.is_admin(actor.principal());
        let now = Time::now();
        let own = state.catalog.tokens.values().filter(|token| is_admin || token.info.jid == *actor.jid());
        let mut tokens: Vec<_> =
            own.filter(|token| !token.has_expired(now)).map(|token| token.info.clone()).collect();
        tokens.sort_by_key(|token| token.created);
        Ok(tokens)
    }

    /// Revokes a token with those that it made, and so ends their streams. Any but a guest's may revoke itself.
    pub fn revoke_token(&self, actor: &Actor, id: String) -> Pending<()> {
        let who = actor.clone();
        self.edit(&actor.account, move |tx| {
            tx.access().check_not_guest(&who, "revoke tokens")?;
            if who.token.as_ref().is_none_or(|own| own.info.id != id) {
                tx.access().check_unlimited(&who, "revoke other tokens")?;
            }
            let may_revoke =
                |token: &Token| token.info.jid == *who.jid() || tx.access().is_admin(who.principal());
            let token =
                tx.state.catalog.tokens.values().find(|token| token.info.id == id && may_revoke(token));
            let hash = token
                .ok_or_else(|| ErrorKind::NotFound.because("you have no token with this id"))?
                .hash
                .clone();
            revoke(tx, &who, |token| token.hash == hash);
            Ok(())
        })
    }
}

fn create(
    tx: &mut Tx<'_>,
    actor: &Actor,
    mut request: NewToken,
    purpose: TokenPurpose,
) -> Result<IssuedToken> {
    let access = tx.access();
    access.check_unlimited(actor, "create tokens")?;
    let jid = request.jid.clone().unwrap_or_else(|| actor.jid().clone());
    if jid != *actor.jid() {
        access.check_admin(actor, "create a token for another account")?;
    }
    if request.admin {
        return Err(ErrorKind::Forbidden
            .because("an admin token is made on the database: ctxstore token create JID --admin"));
    }
    if access.is_stranger(actor.principal()) {
        return Err(
            ErrorKind::Forbidden.because("an account of another domain needs an affiliation to get a token")
        );
    }
    let mut maker = actor.token.as_deref();
    if purpose == TokenPurpose::Api {
        maker = lasting_maker(access.catalog, actor);
    } else {
        request.admin = actor.admin_token.is_some();
    }
    let issued = issue_token(jid, request, purpose, maker)?;
    store_token(tx, Some(actor), issued)
}

/// A person who has signed in makes tokens for devices and guests, which must not stop when the person signs out.
pub(super) fn lasting_maker<'a>(catalog: &'a Catalog, actor: &'a Actor) -> Option<&'a Token> {
    let mut maker = actor.token.as_deref();
    while let Some(session) = maker.filter(|maker| maker.purpose == TokenPurpose::Session) {
        maker = maker_of(catalog, session);
    }
    maker
}

fn maker_of<'a>(catalog: &'a Catalog, token: &Token) -> Option<&'a Token> {
    let id = token.info.made_by.as_ref()?;
    catalog.tokens.values().find(|maker| maker.info.id == *id).map(Arc::as_ref)
}

pub(super) fn store_token(
    tx: &mut Tx<'_>,
    actor: Option<&Actor>,
    issued: IssuedToken,
) -> Result<IssuedToken> {
    let tokens = &tx.state.catalog.tokens;
    let own = tokens.values().filter(|token| token.info.jid == issued.token.info.jid);
    if tokens.len() >= MAX_TOKENS_PER_ACCOUNT && own.count() >= MAX_TOKENS_PER_ACCOUNT {
        return Err(ErrorKind::QuotaExceeded
            .because(format!("an account may have at most {MAX_TOKENS_PER_ACCOUNT} tokens")));
    }
    tx.put(Record::Token(issued.token.clone()));
    tx.write(audit(&tx.state.catalog, actor, "create_token", &issued.token));
    Ok(issued)
}

/// Revokes the tokens that `is_meant` accepts, and those that they made.
pub(super) fn revoke(tx: &mut Tx<'_>, actor: &Actor, is_meant: impl Fn(&Token) -> bool) {
    let catalog = tx.state.catalog.clone();
    for token in catalog.tokens_with_dependents(is_meant) {
        tx.remove(Key::Token(token.hash.clone()));
        tx.write(audit(&catalog, Some(actor), "revoke_token", token));
        shares::dismiss_guest(tx, Some(actor), token);
    }
}

/// A token that is limited to a subtree goes into that subtree's trail too, if its account has a right there.
fn audit(catalog: &Catalog, actor: Option<&Actor>, action: &str, token: &Token) -> Write {
    let TokenInfo { id, jid, subtree, access, expires, admin, .. } = &token.info;
    let account = Account::of(jid);
    let node = subtree
        .as_ref()
        .and_then(|name| catalog.named(name.as_str()).cloned().or_else(|| nearest_collection(catalog, name)));
    let node = node.filter(|node| catalog.accounts_named_above(node).any(|named| *named == account));
    let audited = Audited::new(action).about(jid).with("id", id).with("purpose", token.purpose);
    let audited =
        audited.with("subtree", subtree).with("access", access).with("expires", expires).with("admin", admin);
    Write::Audit(Box::new(audited.into_row(catalog, actor, node.as_deref(), Time::now())))
}

/// Makes a token without a service, as the command line does. The outer error is the database's.
pub(crate) async fn create_token_directly(
    store: &Store,
    jid: BareJid,
    request: NewToken,
    purpose: TokenPurpose,
) -> crate::store::Result<Result<IssuedToken>> {
    let issued = issue_token(jid, request, purpose, None);
    if let Ok(IssuedToken { token, .. }) = &issued {
        let catalog =
            if token.info.subtree.is_some() { store.current_state().await?.catalog } else { Arc::default() };
        let audited = audit(&catalog, None, "create_token", token);
        store.write_records(&[Step::Put(Record::Token(token.clone()))], vec![audited]).await?;
    }
    Ok(issued)
}

/// Revokes a token and those that it made, without a service.
pub(crate) async fn revoke_token_directly(store: &Store, id: &str) -> crate::store::Result<()> {
    // A server may store another token of one of these at the last moment, so this looks again until none is left.
    let mut revoked = BTreeSet::from([id.to_owned()]);
    loop {
        let catalog = store.current_state().await?.catalog;
        let is_meant = |token: &Token| {
            [&token.info.id].into_iter().chain(&token.info.made_by).any(|id| revoked.contains(id))
        };
        let tokens = catalog.tokens_with_dependents(is_meant);
        if tokens.is_empty() {
            return Ok(());
        }
        let mut steps = Vec::new();
        for token in &tokens {
            steps.push(Step::Remove(Key::Token(token.hash.clone())));
            for node in shares::nodes_of_guest(&catalog, token) {
                steps.push(Step::Remove(Key::Affiliation(node.id, Account::of(&token.info.jid))));
            }
        }
        store
            .write_records(
                &steps,
                tokens.iter().map(|token| audit(&catalog, None, "revoke_token", token)).collect(),
            )
            .await?;
        revoked.extend(tokens.iter().map(|token| token.info.id.clone()));
    }
}
