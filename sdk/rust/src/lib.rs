//! A client of ctxstore over XMPP.
